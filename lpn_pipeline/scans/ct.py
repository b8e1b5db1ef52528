"""A measured CT scan."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lpn_pipeline.scans.ct_keys import CTKeys
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.scan import Scan


class Projections(NamedTuple):
    """A scan as whole frames of (slices, bins), for a file that stores it view by view."""

    views: LazySlices
    #: The mean flat and the mean dark. Each may be one number, which is 0 if there are none.
    flat: Callable[[], np.ndarray]
    dark: Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False, kw_only=True)
class CTScan(Scan):
    """Each slice is a float32 sinogram."""

    modality = "ct"

    #: One for each view: in degrees where the file names its unit, and otherwise as written.
    angles: np.ndarray | None = field(default=None, repr=False)
    #: For each slice, the frames (frames, bins) taken with no object, and with no beam.
    flats: LazySlices | None = field(default=None, repr=False)
    darks: LazySlices | None = field(default=None, repr=False)
    #: For each of the flats, how many views were taken before it, where the file tells.
    flat_times: np.ndarray | None = field(default=None, repr=False)
    #: What the file says of the things that a key could say.
    stated: CTKeys = field(default_factory=CTKeys, repr=False)
    #: Whether the slices are known to be the rows of one detector.
    is_projections: bool = False
    projections: Projections | None = field(default=None, repr=False)
    #: Whether a scanner's header gave its geometry.
    has_header: bool = False
    #: Whether the detector is mirrored left to right, which turns the image by 180°.
    is_mirrored: bool = False
    #: Whether its format shows images with Y running up, as ASTRA does.
    counts_y_upwards: bool = False

    @property
    def is_cone(self) -> bool:
        """Whether its slices are more than two rows of one detector, under a point source."""
        are_rows = self.is_projections or self.keys.central_row is not None
        return bool(len(self) > 2 and are_rows and self.setting("source_to_axis"))

    def setting(self, key: str) -> Any:
        """The user's value, or else the file's."""
        given = vars(self.keys)[key]
        return vars(self.stated).get(key) if given is None else given
