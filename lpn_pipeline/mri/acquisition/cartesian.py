"""A slice of Cartesian k-space, (coils, rows, columns)."""

from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.base import PlannedSlice
from lpn_pipeline.mri.acquisition.display import Display
from lpn_pipeline.mri.corrections.kspace import with_spikes_filled, zero_filled_half
from lpn_pipeline.mri.operators.cartesian import (
    MultiCoilMRI,
    centre_crop,
    centred_fft,
    centred_ifft,
    root_sum_of_squares,
)
from lpn_pipeline.mri.survey import sampling
from lpn_pipeline.mri.survey.noise import map_error, noise_level
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.tensors import dot, squared_magnitude


class CartesianSlice(PlannedSlice):
    @cached_property
    def measured(self) -> Tensor:
        """The points that this slice holds. Frames may each hold others."""
        return sampling.measured_points(self.stored, self.plan.measured_zeros.value)

    @cached_property
    def mask(self) -> Tensor:
        return self.measured & self.plan.sampling.value.allowed.to(self.stored.device)

    @cached_property
    def filled_mask(self) -> Tensor:
        """The points that the image must fit."""
        mask = self.mask
        for axis, _ in self.plan.half_echoes.value:
            mask = zero_filled_half(mask, axis)
        return mask

    @cached_property
    def spikes(self) -> list[tuple[int, ...]]:
        """The lines of other frames give a frame's lone lines their neighbours."""
        around = self.average.kept if self.average else 0
        found = self._find_spikes(torch.where(self.mask, self.stored, around))
        return [place for place in found if self.mask[place]]

    @cached_property
    def is_spike(self) -> Tensor:
        found = torch.zeros(self.shape, dtype=torch.bool)
        for place in self.spikes:
            found[place] = True
        return found.to(self.stored.device)

    @cached_property
    def kept(self) -> Tensor:
        kept = self.stored * self.mask
        return with_spikes_filled(kept, self.is_spike) if self.spikes else kept

    @property
    def radius(self) -> Tensor:
        rows, columns = ((torch.arange(n) - n // 2) / n for n in self.shape)
        return torch.hypot(rows[:, None], columns).to(self.stored.device)

    @cached_property
    def sampled_centre(self) -> sampling.Region:
        return sampling.calibration_region(self.mask)

    def _measured_noise(self) -> float:
        return noise_level(self.samples, self.mask, self.radius, self.sampled_centre)

    @property
    def calibration(self) -> tuple[Tensor, sampling.Region]:
        planned, kspace, mask = self.plan.calibration.value, self.kept, self.filled_mask
        if planned.in_reference:
            assert self.scan.reference
            reference = self.tensor(self.scan.reference[self.index])
            kspace, mask = reference / reference.abs().max(), (reference != 0).any(0)
        region = sampling.overlap(planned.region, sampling.calibration_region(mask))
        return self.coils.mix(kspace), region

    @property
    def coarse_power(self) -> Tensor:
        """The squared image of the calibration region, less its noise."""
        kspace, region = self.calibration
        window = sampling.taper(region, kspace)
        noise = 2 * len(kspace) * self.noise_floor**2 * window.square().mean()
        return squared_magnitude(centred_ifft(kspace * window)).sum(0) - noise

    @property
    def middle(self) -> sampling.Region:
        """The middle third of the image, which wrapped anatomy hardly ever reaches."""
        rows, columns = (slice(length // 3, length - length // 3) for length in self.shape)
        return rows, columns

    def second_set_share(self, region: sampling.Region = (slice(None), slice(None))) -> float:
        """Of the signal in a region of the image, that has a second set of maps."""
        power, second = self.coarse_power[region], squared_magnitude(self.espirit[1:]).sum((0, 1))
        total = power.sum().item()
        return dot(second[region], power) / total if total > 0 else 0.0

    @cached_property
    def fitted_noise(self) -> float:
        measured = map_error(self.samples, self.sampled_centre, self.maps[0])
        return max(measured, limits.MAP_ERROR * self.noise_floor)

    def classical_image(self) -> Tensor:
        return root_sum_of_squares(centred_ifft(self.samples))

    def coil_images(self, samples: Tensor) -> Tensor:
        return centred_ifft(samples)

    def acquisition(self) -> Acquisition:
        acquisition = self._scaled_problem(*self._as_solved())
        if not self.plan.sampling.value.is_scored:
            return acquisition
        truth = self.unit * centre_crop(root_sum_of_squares(centred_ifft(self.stored)), self.crop)
        return replace(acquisition, truth=truth, data_range=truth.max().item())

    @property
    def solved_shape(self) -> tuple[int, int]:
        """As the iterates have it. Whole lines leave the readout's rows independent."""
        readout = int(self.plan.transposed.value)
        length, width = self.shape[readout], self.shape[1 - readout]
        crops = self.may_crop and sampling.is_constant(self.filled_mask & ~self.is_spike, readout)
        return min(length, self.crop[readout]) if crops else length, width

    def _as_solved(self) -> tuple[Tensor, MultiCoilMRI, Display]:
        """Skipped lines become columns, and the rows are cropped first if they can be."""
        mask = self.filled_mask & ~self.is_spike
        parts, crop = [self.samples * mask, mask, *self.maps], self.crop
        if transposed := self.plan.transposed.value:
            parts, crop = [part.mT.contiguous() for part in parts], crop[::-1]
        kspace, mask, maps, real_maps = parts
        if sampling.is_constant(mask, 0):
            mask, shown = mask[0], self.solved_shape
            kspace = mask * centred_fft(centre_crop(centred_ifft(kspace), shown))
            maps = centre_crop(maps, shown)
        display = Display(real_maps, self.scale, crop, self.plan.phase_mixture.value, transposed)
        return kspace, MultiCoilMRI(maps, mask, real=False), display
