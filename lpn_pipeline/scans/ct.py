"""A measured CT scan."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpn_pipeline.scans.ct_keys import CTKeys
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.scan import Scan


@dataclass(frozen=True, eq=False, kw_only=True)
class CTScan(Scan):
    """Each slice is a float32 sinogram. Once corrected, a sample that cannot be trusted is NaN."""

    modality = "ct"

    #: One for each view: in degrees where the file names its unit, and otherwise as written.
    angles: np.ndarray | None = field(default=None, repr=False)
    #: For each slice, the frames (frames, bins) taken with no object, and with no beam.
    flats: LazySlices | None = field(default=None, repr=False)
    darks: LazySlices | None = field(default=None, repr=False)
    #: What the file says of the things that a key could say.
    stated: CTKeys = field(default_factory=CTKeys, repr=False)
    #: Whether the slices are known to be the rows of one detector.
    is_projections: bool = False
    #: Whether its format shows images with Y running up, as ASTRA does.
    counts_y_upwards: bool = False
    #: For each slice, each bin's counts in air up to a factor, once the logarithm has been taken.
    open_beam: LazySlices | None = field(default=None, repr=False)

    def setting(self, key: str) -> Any:
        """The user's value, or else the file's."""
        given = getattr(self.keys, key)
        return getattr(self.stated, key) if given is None else given
