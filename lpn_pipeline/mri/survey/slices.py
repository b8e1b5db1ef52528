"""The few slices on which everything about a scan is decided."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.survey.frames import one_frame, time_average
from lpn_pipeline.scans.echo import energy
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan


@dataclass(frozen=True, eq=False)
class Survey:
    """A scan that keeps its surveyed slices in memory, with what the `problem` keys add to it."""

    #: The scan as it was read.
    whole: MRIScan
    #: Its average over time, and one frame of each slice. Without time, both are the scan itself.
    scan: MRIScan
    one_frame: MRIScan
    #: The positions of the surveyed slices that hold the object, the brightest first.
    bright: list[int]
    #: `problem.mask` and `problem.coil_maps`, as they are stored.
    mask: Tensor | None = None
    maps: Tensor | None = None
    #: Gives the lines that the problem keeps, of so many.
    undersample: Callable[[int], Tensor] | None = None

    @property
    def brightest(self) -> np.ndarray:
        return self.scan[self.bright[0]]

    @property
    def file_mask(self) -> Tensor | None:
        """The file's mask, if it says more than the zeros do."""
        mask = self.scan.mask
        if mask is None or np.isclose(mask.mean(), self.brightest.any(0).mean(), rtol=1e-3):
            return None
        return torch.tensor(mask)


def surveyed(scan: MRIScan) -> Survey:
    """Reads a few slices spread through the scan, and more only if those are all zero."""
    kept = _kept(average := time_average(scan))
    held = [index for index in kept.spread(limits.SURVEYED_SLICES) if kept[index].any()]
    held = held or [next(index for index, values in enumerate(average) if values.any())]
    echoes = {index: _echo_height(kept[index]) for index in held}
    held.sort(key=lambda index: -echoes[index])
    bright = [n for n in held if echoes[n] >= limits.FAINT_SLICE * echoes[held[0]]]
    return Survey(scan, kept, _kept(one_frame(scan)) if scan.frames > 1 else kept, bright)


def _kept(scan: MRIScan) -> MRIScan:
    return replace(scan, slices=LazySlices(len(scan), cache(scan.slices.read)))


def _echo_height(kspace: np.ndarray) -> float:
    """The size of the third largest sample, which a spike does not change."""
    return float(np.sort(energy(kspace), axis=None)[-3:][0] ** 0.5)
