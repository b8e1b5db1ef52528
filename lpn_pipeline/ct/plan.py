"""Every decision about a measured CT scan."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lpn_pipeline.ct.operators.roll import Roll
from lpn_pipeline.ct.sinogram import Fan
from lpn_pipeline.ct.survey.air import Air
from lpn_pipeline.ct.survey.consistency import Axis
from lpn_pipeline.ct.survey.margins import Grid
from lpn_pipeline.scans.plan import Decision, Plan


class Intensity(NamedTuple):
    """How the file's values become line integrals."""

    #: "counts", "transmission", "line_integrals" or "negated".
    kind: str
    uses_flats: bool = False
    uses_darks: bool = False
    #: Without flats, the bins that no slit shades.
    lit: slice | None = None
    #: The detector's full scale, if the open beam is above it.
    ceiling: float | None = None
    #: Whether each view gets a flat of its own, from those taken before and after it.
    interpolates_flats: bool = False


class Rings(NamedTuple):
    #: The typical size of a stripe, if every bin has one. At 0 only those that stand out go.
    level: float
    #: Roughly the bin of the axis, about which the object's own stripes are symmetric.
    centre: float


@dataclass(frozen=True, eq=False)
class CTPlan(Plan):
    #: The axis of each slice that counts its views.
    angle_axis: Decision[int]
    intensity: Decision[Intensity]
    #: Which of the file's views come in turn, and their rising angles in degrees.
    order: Decision[np.ndarray]
    angles: Decision[np.ndarray]
    #: The range of the line integrals. Limits that are shares of it hold in faint slices too.
    contrast: Decision[float]
    outliers: Decision[bool]
    #: The air that all slices share. None leaves it as it is.
    air: Decision[Air | None]
    rings: Decision[Rings | None]
    fan: Decision[Fan | None]
    axis: Decision[Axis]
    #: The roll of the detector that is undone. The axis is then that of an upright detector.
    tilt: Decision[Roll | None] = field(default=Decision(None, "default"), kw_only=True)
    #: The b of p + b·p².
    hardening: Decision[float]
    binning: Decision[int]
    grid: Decision[Grid]
    #: The attenuation that the prior sees as 1.
    scale: Decision[float]
    #: How far the views disagree beyond their noise, as a share of the contrast.
    disagreement: Decision[float]


@dataclass(frozen=True, eq=False)
class ConePlan(CTPlan):
    #: The row that the central ray meets.
    central_row: Decision[float]
    #: The side of the grid that is solved, which is larger around an object that overflows.
    solved_size: Decision[int]
