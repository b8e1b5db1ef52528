"""A measured MR scan."""

from dataclasses import dataclass, field

import numpy as np

from lpn_pipeline.scans.scan import Scan


@dataclass(frozen=True, eq=False, kw_only=True)
class MRIScan(Scan):
    """Each slice is complex64 k-space, (coils, rows, columns)."""

    modality = "mri"

    #: The acquired lines or points, where the file states them.
    mask: np.ndarray | None = field(default=None, repr=False)
    #: The columns that are not zero padding.
    acquired_columns: slice | None = None
    #: The image's height and width, where they are less than k-space's.
    crop: tuple[int, int] | None = None
