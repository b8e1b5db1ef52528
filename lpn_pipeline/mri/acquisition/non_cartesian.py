"""A slice of radial or spiral samples, (coils, shots, samples)."""

from functools import cached_property, lru_cache

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.mri.acquisition.base import PlannedSlice
from lpn_pipeline.mri.acquisition.display import Display
from lpn_pipeline.mri.operators.cartesian import root_sum_of_squares
from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.mri.survey.gridded_centre import GriddedCentre
from lpn_pipeline.mri.survey.noise import background_noise
from lpn_pipeline.mri.survey.sampling import Region
from lpn_pipeline.operators.base import Acquisition


class NonCartesianSlice(PlannedSlice):
    @cached_property
    def nufft(self) -> Nufft:
        assert self.scan.trajectory
        points = self.scan.trajectory[self.index].astype(float)
        return _shared_nufft(points.tobytes(), len(points), self.shape)

    @cached_property
    def gridded(self) -> GriddedCentre:
        return GriddedCentre(self.kept, self.nufft.trajectory, self.shape[0])

    @cached_property
    def operator(self) -> NonCartesianMRI:
        return NonCartesianMRI(self.maps[0], self.nufft, real=False)

    @cached_property
    def points(self) -> np.ndarray:
        """(shots, samples, 2) in cycles per field of view."""
        return self.nufft.trajectory.numpy() * self.shape[0]

    @cached_property
    def spikes(self) -> list[tuple[int, ...]]:
        return self._find_spikes(self.stored, self.points)

    @cached_property
    def kept(self) -> Tensor:
        """A spike gives way to the mean of the nearest sound samples on either side of it."""
        kept, length = self.stored.clone(), self.stored.shape[2]
        for shot, sample in self.spikes:
            sides = range(sample - 1, -1, -1), range(sample + 1, length)
            sound = [[n for n in side if (shot, n) not in self.spikes][:1] for side in sides]
            kept[:, shot, sample] = self.stored[:, shot, sound[0] + sound[1]].mean(1)
        return kept

    @property
    def radius(self) -> Tensor:
        return self.nufft.trajectory.norm(dim=-1).float().to(self.stored.device)

    def _measured_noise(self) -> float:
        # Not from the very quietest blocks of a readout, which the scanner's filter dims.
        return background_noise(self.samples, (self.samples != 0).any(0), self.radius, 1 / 3)

    @property
    def calibration(self) -> tuple[Tensor, Region]:
        centre = self.gridded.kspace().to(self.stored)
        return self.coils.mix(centre), self.plan.calibration.value.region

    def classical_image(self) -> Tensor:
        return root_sum_of_squares(self.operator.start(self.samples[None])[0])

    def coil_images(self, samples: Tensor) -> Tensor:
        return self.nufft.adjoint(samples * self.nufft.density_weights.to(samples.device))

    def acquisition(self) -> Acquisition:
        # The units are those of the file's own matrix, however wide the grid that is solved.
        gain = self.scan.crop[0] / self.shape[0] if self.scan.crop else 1.0
        display = Display(self.maps[1], gain * self.scale, self.crop, self.plan.phase_mixture.value)
        return self._scaled_problem(self.samples, self.operator, display)


@lru_cache(maxsize=1)
def _shared_nufft(points: bytes, shots: int, shape: tuple[int, int]) -> Nufft:
    """Slices with one trajectory share the kernel and the density weights."""
    return Nufft(torch.tensor(np.frombuffer(points).reshape(shots, -1, 2)), shape)
