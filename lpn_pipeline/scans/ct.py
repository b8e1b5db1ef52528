"""A measured CT scan."""

from dataclasses import dataclass, field

import numpy as np

from lpn_pipeline.scans.scan import Scan


@dataclass(frozen=True, eq=False, kw_only=True)
class CTScan(Scan):
    """Each slice is a float32 sinogram."""

    modality = "ct"

    #: One for each view, in the file's unit.
    angles: np.ndarray | None = field(default=None, repr=False)
