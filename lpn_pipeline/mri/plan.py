"""What is decided about a measured MR scan. Axes and shapes are those of the file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from lpn_pipeline.mri.survey.sampling import Region
from lpn_pipeline.scans.plan import Decision, Plan

NOTHING: Decision[Any] = Decision(None, "default")


@dataclass(frozen=True)
class Centring:
    """k-space is rolled, and then padded to `shape` with `centre` in the middle."""

    rolls: tuple[int, ...]
    centre: tuple[int, ...]
    shape: tuple[int, ...]
    #: The axes along which the data do not show how many lines are missing.
    unclear_axes: tuple[int, ...]


@dataclass(frozen=True)
class Reference:
    """Where calibration lines that were stored apart have their centre, and how they are used."""

    centre: tuple[int, ...]
    joins_scan: bool


@dataclass(frozen=True, eq=False)
class Sampling:
    #: (rows, columns). Each slice uses those of these points that it holds.
    allowed: Tensor
    #: Whether that undersamples a full scan, whose image is then the truth.
    is_scored: bool


@dataclass(frozen=True)
class Calibration:
    """The k-space from which coil maps are estimated."""

    region: Region
    in_reference: bool = False
    #: Whether its lines come from different frames, so that whatever moves has ghosts.
    has_ghosts: bool = False


@dataclass(frozen=True)
class Misfit:
    """The share of a slice's data that no image explains through the maps, and its limit."""

    slice: int
    share: float
    limit: float


@dataclass(frozen=True, eq=False)
class MRIPlan(Plan):
    """The decisions in the order in which they are taken. None means that nothing is done."""

    #: A slice with no larger sample is empty.
    empty_level: Decision[float] = NOTHING
    centring: Decision[Centring | None] = NOTHING
    reference: Decision[Reference | None] = NOTHING
    #: Three gradient delays in samples, and two phases in radians.
    delays: Decision[tuple[float, ...] | None] = NOTHING
    #: The side on which spokes are solved, if the object is wider than the image that is shown.
    solved_side: Decision[int | None] = NOTHING
    #: Whether spikes are sought in each slice, and left out.
    drops_spikes: Decision[bool] = NOTHING
    #: Whether zeros within acquired lines are samples.
    measured_zeros: Decision[bool] = NOTHING
    sampling: Decision[Sampling] = NOTHING
    #: The axes along which only half of the echo was acquired, with the short side's samples.
    half_echoes: Decision[tuple[tuple[int, int], ...]] = NOTHING
    #: Whether slices are solved transposed, so that skipped lines are always columns.
    transposed: Decision[bool] = NOTHING
    #: The covariance by which the coils are whitened.
    whitening: Decision[np.ndarray | None] = NOTHING
    virtual_coils: Decision[int | None] = NOTHING
    #: The user's maps: (slices or 1, sets, coils, height, width).
    coil_maps: Decision[Tensor | None] = NOTHING
    calibration: Decision[Calibration] = NOTHING
    #: The axes along which the maps are not taken as periodic, as the object reaches the border.
    cut_axes: Decision[tuple[int, ...]] = NOTHING
    sets: Decision[int] = NOTHING
    #: The mixture of the coils whose phase a complex image takes.
    phase_mixture: Decision[Tensor | None] = NOTHING
    #: The intensity that the prior sees as 1, where slices are solved together.
    volume_scale: Decision[float | None] = NOTHING
    #: Those of the surveyed slices. If there are any, each slice's is measured. It then counts as
    #: noise, and its classical image is added, so that the result tends to the classical one.
    misfits: Decision[tuple[Misfit, ...]] = NOTHING
