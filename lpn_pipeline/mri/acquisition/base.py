"""The steps that Cartesian and non-Cartesian slices share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.display import Display
from lpn_pipeline.mri.corrections.coils import VirtualCoils
from lpn_pipeline.mri.corrections.kspace import corrected
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI, centre_crop
from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.survey import sampling
from lpn_pipeline.mri.survey.espirit import estimated_maps
from lpn_pipeline.mri.survey.given_maps import normalised
from lpn_pipeline.mri.survey.spikes import find_spikes
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.scans.mri import MRIScan
from lpn_pipeline.tensors import norm, squared_magnitude


class PlannedSlice(ABC):
    """One slice under a plan. Each property is one step, and fits an amount but decides nothing.

    A step reads only the decisions that it needs, so planning can use the early ones.
    `tensor` puts an array on the device. Values are divided by `unit`, the slice's largest sample,
    as raw ones can be too small to square. A frame takes its unit, coils, maps and scale from
    `average`, the slice's average over time.
    """

    def __init__(
        self,
        scan: MRIScan,
        plan: MRIPlan,
        index: int,
        tensor: Callable[[np.ndarray], Tensor] = torch.tensor,
        average: Self | None = None,
    ) -> None:
        self.scan, self.plan, self.index, self.tensor = corrected(scan, plan), plan, index, tensor
        stored = tensor(self.scan[index])
        self.average, self.peak = average, stored.abs().max().item()
        self.unit: float = average.unit if average else self.peak
        self.stored = stored / (self.unit or 1)
        size = self.scan.size
        self.shape = (size, size) if size else (stored.shape[1], stored.shape[2])
        crop = scan.keys.crop or self.scan.crop or self.shape
        self.crop = crop[0], crop[1]
        #: The share of the data that no maps explain, where the plan has that measured.
        self.misfit = 0.0
        #: Whether rows that are not shown may be left out of the solve.
        self.may_crop = True

    @property
    def solved_shape(self) -> tuple[int, int]:
        return self.shape

    @property
    def is_empty(self) -> bool:
        return self.peak <= self.plan.empty_level.value

    @property
    @abstractmethod
    def kept(self) -> Tensor:
        """The real coils' samples, with zeros for those that are not used."""

    @property
    @abstractmethod
    def radius(self) -> Tensor:
        """|k| of each sample, in cycles per pixel."""

    @abstractmethod
    def _measured_noise(self) -> float: ...

    @property
    @abstractmethod
    def calibration(self) -> tuple[Tensor, sampling.Region]:
        """Cartesian k-space of the virtual coils, and the region of it that gives their maps."""

    @property
    @abstractmethod
    def spikes(self) -> list[tuple[int, ...]]:
        """Where they lie, by the last two axes."""

    @abstractmethod
    def classical_image(self) -> Tensor: ...

    @abstractmethod
    def coil_images(self, samples: Tensor) -> Tensor:
        """The classical image of each coil."""

    @abstractmethod
    def acquisition(self) -> Acquisition: ...

    def _find_spikes(
        self, kspace: Tensor, places: np.ndarray | None = None
    ) -> list[tuple[int, ...]]:
        power = squared_magnitude(kspace).sum(0).numpy(force=True)
        return find_spikes(power, places) if self.plan.drops_spikes.value else []

    @cached_property
    def coils(self) -> VirtualCoils:
        if self.average:
            return self.average.coils
        return VirtualCoils(self.kept, self.plan.whitening.value, self.plan.virtual_coils.value)

    @cached_property
    def samples(self) -> Tensor:
        """Those of the virtual coils."""
        return self.coils.mix(self.kept)

    @cached_property
    def noise_floor(self) -> float:
        """The level of the noise alone, with no error of the maps."""
        whitening = self.plan.whitening
        is_rough = whitening.source == "inference" and whitening.value is not None
        return self._measured_noise() * (limits.WHITENING_ERROR if is_rough else 1)

    @cached_property
    def espirit(self) -> Tensor:
        """Both sets of the virtual coils' estimated maps."""
        axes, has_ghosts = self.plan.cut_axes.value or (), self.plan.calibration.value.has_ghosts
        return estimated_maps(*self.calibration, self.noise_floor, axes, has_ghosts)

    @cached_property
    def maps(self) -> tuple[Tensor, Tensor]:
        """The maps of the virtual coils and of the real ones: (sets, coils, height, width)."""
        if (given := self.plan.coil_maps.value) is not None:
            own = given[self.index * len(given) // len(self.scan)]
            return self.coils.mixed_maps(normalised(own).to(self.kept))
        if self.average:
            return self.average.maps
        maps = self.espirit[: self.plan.sets.value]
        return maps, self.coils.unmix(maps)

    @cached_property
    def scale(self) -> float:
        """The intensity that the prior sees as 1, in the file's units."""
        if self.average:
            return self.average.scale
        given = self.scan.keys.scale
        return given or self.unit * bright_level(centre_crop(self.classical_image(), self.crop))

    @cached_property
    def fitted_noise(self) -> float:
        return self.noise_floor

    @cached_property
    def noise_std(self) -> float:
        """The RMS level of the real coils, in the file's units."""
        if given := self.scan.keys.noise_std:
            return given
        rms = norm(self.samples) / self.samples.count_nonzero().item() ** 0.5
        misfit = limits.MISFIT_AS_NOISE * self.misfit * rms
        fitted = max(self.unit * max(self.fitted_noise, misfit), limits.LOWEST_NOISE * self.scale)
        return fitted / self.coils.noise_gain

    def _scaled_problem(
        self, samples: Tensor, operator: LinearOperator, display: Display
    ) -> Acquisition:
        measurement = samples[None] * (self.unit / self.scale)
        if self.misfit:
            display.residual = lambda iterate: self.coils.unmix(
                self.coil_images((measurement - operator.forward(iterate))[0])
            )
        return Acquisition(
            measurement,
            operator,
            self.noise_std * self.coils.noise_gain / self.scale,
            display.magnitude,
            extras=display.extras,
        )

    def notes(self) -> list[str]:
        keys = self.scan.keys
        noise = f"noise level: {self.noise_std:.3g} (override with scan.noise_std)"
        scale = f"scale: {self.scale:.3g} (override with scan.scale)"
        notes = [note for note, key in ((noise, keys.noise_std), (scale, keys.scale)) if not key]
        spikes = f"spikes: left out at {str(self.spikes[:8])[1:-1]} (override with scan.check)"
        return notes + [spikes] * bool(self.spikes)

    def blank_acquisition(self) -> Acquisition:
        """An empty slice has nothing to fit, but keeps its place in the volume."""
        blank = centre_crop(self.stored.new_zeros(1, *self.shape), self.crop)
        operator = MultiCoilMRI(torch.ones_like(blank), torch.ones(blank.shape[-1]), real=False)
        return Acquisition(blank[None], operator, limits.LOWEST_NOISE, lambda _: blank[0].real)
