"""Calibration lines that were stored apart from the scan."""

from itertools import product

import numpy as np

from lpn_pipeline.scans.echo import centred_in, echo_peak, energy, is_off_centre
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

_SHIFTS = sorted(product(range(-3, 4), repeat=2), key=np.linalg.norm)
_COMPARED = 48
#: Two measurements of the same lines differ by less than this share of their norm.
_SAME_BELOW = 0.1


def with_reference(scan: MRIScan, index: int) -> MRIScan:
    """Puts the reference on the scan's grid, and adds its lines if they are the scan's own.

    A reference with another contrast, or of another moment, serves only for the coil maps.
    """
    stored = scan.reference
    if stored is None:
        return scan
    kspace, reference = scan[index], stored[index]
    shape = kspace.shape[1:]
    centre = tuple(
        at if is_off_centre(at, n // 2, n) else n // 2
        for at, n in zip(echo_peak(reference), reference.shape[1:], strict=True)
    )
    matched = None if scan.shares_reference else _matching_centre(kspace, reference, centre)
    placed = LazySlices(len(scan), lambda i: centred_in(stored[i], matched or centre, shape))
    if matched is None:
        note = "calibration lines: used for the coil maps only (override with scan.reference)"
        return scan.noted(note, reference=placed)

    def merged(position: int) -> np.ndarray:
        own = scan[position]
        return np.where(own.any(0), own, placed[position])

    note = "calibration lines: added to the scan, as they agree with it"
    slices = LazySlices(len(scan), merged)
    return scan.corrected("reference", note, slices=slices, reference=placed)


def _matching_centre(
    kspace: np.ndarray, reference: np.ndarray, centre: tuple[int, ...]
) -> tuple[int, ...] | None:
    """The centre near the given one at which the reference repeats the scan's samples."""
    window = _COMPARED, _COMPARED
    own = centred_in(kspace, tuple(n // 2 for n in kspace.shape[1:]), window)
    errors = {}
    for rows, columns in _SHIFTS:
        tried = centre[0] + rows, centre[1] + columns
        other = centred_in(reference, tried, window)
        both = own.any(0) & other.any(0)
        if both.any():
            errors[tried] = energy(own - other)[both].sum() / energy(own)[both].sum()
        elif tried == centre:  # it holds just the lines that the scan lacks
            return centre
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < _SAME_BELOW**2 else None
