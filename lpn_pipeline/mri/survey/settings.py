"""What a user or a file can say about measured k-space."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from lpn_pipeline.errors import require, require_positive

FEWEST_CALIBRATION_LINES = 3


@dataclass(frozen=True)
class KSpaceSettings:
    """None means inferred. Shapes, axes and units are those of the file."""

    mask: Tensor | None = None
    coil_maps: Tensor | None = None
    calibration: int | None = None
    sets: int | None = None
    noise_std: float | None = None
    #: The intensity that the prior sees as 1.
    scale: float | None = None
    phase_axis: int | None = None
    crop: tuple[int, int] | None = None
    acquired_columns: slice | None = None
    #: Calibration k-space that was acquired apart, on the scan's grid.
    reference: Tensor | None = None
    #: The noise covariance to whiten by, and how many virtual coils to compress to.
    covariance: np.ndarray | None = None
    coils: int | None = None
    #: The mixture of the coils whose phase a complex image takes. By default the maps' own.
    phase_reference: Tensor | None = None
    check: bool = True

    def __post_init__(self) -> None:
        require_positive("scan.noise_std", self.noise_std)
        require_positive("scan.scale", self.scale)
        require(
            self.phase_axis in (None, 0, 1),
            f"scan.phase_axis={self.phase_axis} is out of range. Use 0 (rows) or 1 (columns).",
        )
        require(
            self.calibration is None or self.calibration >= FEWEST_CALIBRATION_LINES,
            f"scan.calibration={self.calibration} is too few lines. "
            f"Use {FEWEST_CALIBRATION_LINES} or more.",
        )
        require(
            self.crop is None or (len(self.crop) == 2 and min(self.crop) > 0),
            f"scan.crop={self.crop} is out of range. Use a positive height and width.",
        )
