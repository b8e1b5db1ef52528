"""k-space whose centre is not in the middle of its array."""

import numpy as np

from lpn_pipeline.scans.echo import centred_in, echo_peak, energy, is_off_centre
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

_PARTIAL_FOURIER = (7 / 8, 6 / 8, 5 / 8)
#: Lines whose energies differ by less than this factor may both be noise.
_CLEAR_ABOVE = 2.0
_PEAK_ERROR = 2


def centred(scan: MRIScan, typical: np.ndarray, may_pad: bool) -> MRIScan:
    """Lines left out at one end are put back as zeros. Whole k-space is rolled into place."""
    shape, peak = typical.shape[1:], echo_peak(typical)
    moved = [is_off_centre(at, n // 2, n) for at, n in zip(peak, shape, strict=True)]
    in_corner = all(min(at, n - at) <= _PEAK_ERROR for at, n in zip(peak, shape, strict=True))
    if not any(moved) or in_corner:  # unshifted k-space is refused, as its image may be too
        return scan
    power = energy(typical)
    centre, padded, rolls = [n // 2 for n in shape], list(shape), [0, 0]
    for axis in np.flatnonzero(moved):
        at, length = peak[axis], shape[axis]
        whole = _whole_length(at, length, shape[1 - axis])
        is_cut = _is_cut(power.sum(1 - axis), at)
        if is_cut is None:
            is_cut = whole == shape[1 - axis] or (
                shape[0] != shape[1] and length / whole in _PARTIAL_FOURIER
            )
            scan = scan.warned(
                Finding(
                    "off_centre",
                    f"k-space is off centre along axis {axis}, and noise hides whether lines were "
                    "left out or it was shifted, so the image may be stretched along that axis. "
                    "Save it with its centre in the middle, and zeros for any missing lines.",
                )
            )
        if not is_cut:
            rolls[axis] = length // 2 - at
        elif may_pad:
            padded[axis] = whole
            centre[axis] = whole // 2 - (whole - length if at < length // 2 else 0)
    if not any(rolls) and tuple(padded) == shape:
        return scan

    def moved_slice(index: int) -> np.ndarray:
        kspace = np.roll(scan[index], rolls, (1, 2))
        return centred_in(kspace, tuple(centre), tuple(padded))

    done = f"rolled by {rolls}" if tuple(padded) == shape else "padded to {} × {}".format(*padded)
    return scan.corrected(
        "centring",
        f"k-space centre: at sample {peak} of {shape[0]} × {shape[1]}, so {done}",
        slices=LazySlices(len(scan), moved_slice),
        acquired_columns=None,
    )


def _is_cut(lines: np.ndarray, peak: int) -> bool | None:
    """Past half its length from the peak, cut k-space fades on, and rolled k-space brightens.

    None where noise hides which.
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
    clear = np.log(_CLEAR_ABOVE)
    if far > opposite + clear:
        return False
    return True if far < near - clear or far < first - 3 * clear else None


def _whole_length(peak: int, length: int, other_side: int) -> int:
    """Twice the longer half, or a likelier length that is as near as the peak can tell."""
    estimate = 2 * max(peak, length - peak)
    usual = [round(length / share) for share in _PARTIAL_FOURIER if length / share % 2 == 0]
    likely = (n for n in (other_side, *usual) if n > length)
    return next((n for n in likely if abs(n - estimate) <= 2 * _PEAK_ERROR), estimate)
