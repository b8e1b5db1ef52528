"""The few slices on which everything about a scan is decided."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.scans.echo import energy
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan


@dataclass(frozen=True, eq=False)
class Survey:
    """A scan that keeps its surveyed slices in memory, with what the `problem` keys add to it."""

    scan: MRIScan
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
    kept = replace(scan, slices=LazySlices(len(scan), cache(scan.slices.read)))
    held = [index for index in scan.spread(limits.SURVEYED_SLICES) if kept[index].any()]
    held = held or [next(index for index, values in enumerate(scan) if values.any())]
    echoes = {index: _echo_height(kept[index]) for index in held}
    held.sort(key=lambda index: -echoes[index])
    return Survey(kept, [n for n in held if echoes[n] >= limits.FAINT_SLICE * echoes[held[0]]])


def _echo_height(kspace: np.ndarray) -> float:
    """The size of the third largest sample, which a spike does not change."""
    return float(np.sort(energy(kspace), axis=None)[-3:][0] ** 0.5)
