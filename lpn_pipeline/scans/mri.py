"""A measured MR scan."""

from dataclasses import dataclass, field

import numpy as np

from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.scan import Scan


@dataclass(frozen=True, eq=False, kw_only=True)
class MRIScan(Scan):
    """Each slice is complex64 k-space: (coils, rows, columns), or (coils, shots, samples)."""

    modality = "mri"

    #: The acquired lines or points, where the file states them.
    mask: np.ndarray | None = field(default=None, repr=False)
    #: The columns that are not zero padding.
    acquired_columns: slice | None = None
    #: The image's height and width, where they are less than k-space's.
    crop: tuple[int, int] | None = None
    #: For each slice of a non-Cartesian scan, (shots, samples, 2) in cycles per pixel.
    trajectory: LazySlices | None = field(default=None, repr=False)
    #: The side of the image on which a non-Cartesian scan is solved.
    size: int | None = None
    #: The covariance of the coils' noise, in any unit.
    noise: np.ndarray | None = field(default=None, repr=False)
    #: For each slice, calibration k-space (coils, ·, ·) that was acquired apart.
    reference: LazySlices | None = field(default=None, repr=False)
    #: Whether slices borrow their reference from others, so that it is no part of their data.
    shares_reference: bool = False
    #: Names for equal runs of slices, where each is a volume: one for each echo, say.
    volumes: tuple[str, ...] = ()
    #: Moments in time of each slice in space. They count as slices, each slice's frames together.
    frames: int = 1
    #: From one frame to the next, where the file states it.
    frame_seconds: float | None = None
    #: So many slices in space adjoin in a row, as those of one slab of 3-D k-space do.
    adjoining: int = 1
    #: The axis that was taken for the coils, where the file's shape would fit slices as well.
    doubtful_coil_axis: int | None = None

    def frames_of(self, position: int) -> range:
        """The numbers of the frames of one slice in space."""
        return range(position * self.frames, (position + 1) * self.frames)
