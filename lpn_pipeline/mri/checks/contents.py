"""Is this array Cartesian k-space at all, and are these maps?"""

import numpy as np
from scipy import fft

from lpn_pipeline.errors import require
from lpn_pipeline.scans.echo import energy

#: The typical line's peak energy, over the brightest line's.
_FLAT_ABOVE, _PEAKED_BELOW = 0.15, 0.05
#: An image is spread over this many times more samples than its k-space, or more.
_SPREAD_RATIO = 10


def content_doubts(values: np.ndarray) -> list[str]:
    """Refuses (coils, rows, columns) that are clearly something else than Cartesian k-space."""
    values = values / abs(values).max()
    power = energy(values)
    require(
        not _is_trajectory(power),
        "measurement holds a trajectory, not k-space. Give the samples as measurement, and this "
        "as scan.trajectory.",
    )
    require(
        _spread(power) < _SPREAD_RATIO * _spread(energy(fft.fft2(values))),
        "measurement holds images, not k-space. Apply a centred 2-D FFT to each coil's image, or "
        "use dataset=folder for images. If it is k-space after all, add scan.check=false.",
    )
    flatness = [_flatness(power.max(1 - axis)) for axis in (0, 1)]
    require(
        max(flatness) < _FLAT_ABOVE or min(flatness) > _PEAKED_BELOW,
        f"measurement is not Cartesian k-space: every line along axis {np.argmax(flatness)} has "
        "an echo of its own, as radial and spiral readouts do. Give scan.trajectory, or check "
        "scan.coil_axis and scan.slice_axis. If it is Cartesian after all, add scan.check=false.",
    )
    if min(flatness) > _FLAT_ABOVE:
        return [
            "The measurement has no bright centre, so it may be noise, or not k-space. Check "
            "scan.variable, scan.coil_axis and scan.slice_axis."
        ]
    return []


def require_maps(maps: np.ndarray) -> None:
    """Maps are smooth. k-space in their place has all its energy in a few samples."""
    maps = maps / abs(maps).max()
    require(
        _spread(energy(maps)) > _spread(energy(fft.fft2(maps))),
        "problem.coil_maps holds k-space, not coil maps. Give calibration lines as "
        "scan.reference instead. If they are maps after all, add scan.check=false.",
    )


def _spread(power: np.ndarray) -> float:
    """About how many samples share the energy."""
    return float(power.sum() ** 2 / np.square(power).sum())


def _flatness(peaks: np.ndarray) -> float:
    return float(np.median(peaks[peaks > 0]) / peaks.max())


def _is_trajectory(power: np.ndarray) -> bool:
    """Every shot has the same radius at the same sample, and it passes through zero."""
    return power.min() < 1e-3 * power.max() and any(
        np.ptp(power, axis).max() < 1e-3 * power.max() for axis in (0, 1)
    )
