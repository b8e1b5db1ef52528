"""One slice in space, with its frames."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.base import PlannedSlice
from lpn_pipeline.mri.acquisition.cartesian import CartesianSlice
from lpn_pipeline.mri.acquisition.non_cartesian import NonCartesianSlice
from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.survey.frames import middle, outwards
from lpn_pipeline.mri.survey.noise import noise_between_frames
from lpn_pipeline.scans.mri import MRIScan


def planned_slice(
    scan: MRIScan, plan: MRIPlan, index: int, tensor: Callable[[np.ndarray], Tensor] = torch.tensor
) -> PlannedSlice:
    kind = CartesianSlice if scan.trajectory is None else NonCartesianSlice
    return kind(scan, plan, index, tensor)


class Film:
    """Frames that share the coils, the maps and the scale of their average, and one noise level.

    `average` is the scan's time average. Without time, that is the scan, and its slice the frame.
    """

    def __init__(
        self,
        scan: MRIScan,
        average: MRIScan,
        plan: MRIPlan,
        position: int,
        tensor: Callable[[np.ndarray], Tensor] = torch.tensor,
    ) -> None:
        self.scan, self.indices = scan, scan.frames_of(position)
        self.average = planned_slice(average, plan, position, tensor)

    def frame(self, index: int) -> PlannedSlice:
        """By its number in the scan."""
        if self.scan.frames == 1:
            return self.average
        frame = self._read(index)
        if not frame.is_empty:
            frame.noise_floor, frame.fitted_noise = self._noise
        return frame

    def typical(self) -> PlannedSlice:
        """The frame nearest to the middle that is not empty, which stands for all in the checks."""
        return self.frame(self._typical)

    @cached_property
    def _typical(self) -> int:
        if self.scan.frames == 1:
            return self.indices[0]
        return next(index for index in outwards(self.indices) if not self._read(index).is_empty)

    def _read(self, index: int) -> PlannedSlice:
        average = self.average
        return type(average)(self.scan, average.plan, index, average.tensor, average)

    @cached_property
    def _noise(self) -> tuple[float, float]:
        """That of one frame's samples, alone and with the maps' error. The average has less."""
        if isinstance(self.average, NonCartesianSlice):  # whose shots are pooled as they are
            return self.average.noise_floor, self.average.fitted_noise
        indices, typical = middle(self.indices, limits.FRAMES_FOR_NOISE), self._read(self._typical)
        repeated = (self._read(index).samples for index in indices)
        floor = min(typical.noise_floor, noise_between_frames(repeated, typical.radius))
        # A frame's few central lines are too blurred to show the maps' error.
        return floor, max(self.average.fitted_noise, limits.MAP_ERROR * floor)
