"""Where the echo lies: in a scan that is off centre, and in its calibration lines."""

from itertools import product

import numpy as np

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.survey.spikes import find_spikes
from lpn_pipeline.scans.echo import centred_in, echo_peak, energy

PARTIAL_FOURIER = (7 / 8, 6 / 8, 5 / 8)
_SHIFTS = sorted(product(range(-3, 4), repeat=2), key=np.linalg.norm)
_COMPARED = (48, 48)


def peak_beside_spikes(kspace: np.ndarray) -> tuple[int, int]:
    without = kspace.copy()
    for row, column in find_spikes(energy(kspace)):
        without[:, row, column] = 0
    return echo_peak(without)


def lacks_lines(lines: np.ndarray, peak: int) -> bool | None:
    """Whether lines were left out at one end, by their energies. None where noise hides it.

    Past half its length from the peak, such k-space fades on, and rolled k-space brightens.
    """
    if peak > len(lines) // 2:
        lines, peak = lines[::-1], len(lines) - 1 - peak
    held = np.flatnonzero(lines)
    # Rolled, the last lines would be as near to the peak as those at `mirror` are.
    mirror = 2 * peak + len(lines) - held[-3:].mean()
    first, near, opposite, far = (
        np.log(lines[held[np.argsort(abs(held - place))[:3]]]).mean()
        for place in (0, mirror, peak + len(lines) // 2, len(lines))
    )
    if held[-1] < peak + len(lines) // 2:  # shifted, with zeros behind it
        return False
    clear = np.log(limits.LINES_DIFFER)
    if far > opposite + clear:
        return False
    return True if far < near - clear or far < first - 3 * clear else None


def whole_length(peak: int, length: int, other_side: int) -> int:
    """Twice the longer half, or a likelier length that is as near as the peak can tell."""
    estimate = 2 * max(peak, length - peak)
    usual = [round(length / share) for share in PARTIAL_FOURIER if length / share % 2 == 0]
    likely = (n for n in (other_side, *usual) if n > length)
    return next((n for n in likely if abs(n - estimate) <= 2 * limits.PEAK_ERROR), estimate)


def matching_centre(
    kspace: np.ndarray, reference: np.ndarray, centre: tuple[int, ...]
) -> tuple[int, ...] | None:
    """The centre near the given one at which the reference repeats the scan's samples."""
    own = centred_in(kspace, tuple(n // 2 for n in kspace.shape[1:]), _COMPARED)
    errors = {}
    for rows, columns in _SHIFTS:
        tried = centre[0] + rows, centre[1] + columns
        other = centred_in(reference, tried, _COMPARED)
        both = own.any(0) & other.any(0)
        if both.any():
            errors[tried] = energy(own - other)[both].sum() / energy(own)[both].sum()
        elif tried == centre:  # it holds just the lines that the scan lacks
            return centre
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < limits.SAME_LINES**2 else None
