"""Gradient delays and eddy currents, which shift each radial spoke and turn its phase.

Spokes cross at the centre of k-space, and must agree there. The errors are those with which one
image in the field of view fits the central samples best.
"""

import numpy as np
from scipy import linalg

from lpn_pipeline.mri import limits
from lpn_pipeline.scans.echo import energy

#: In cycles per field of view.
_RADIUS = 4.0
_MOST_SAMPLES, _FEWEST_SPOKES = 320, 5
_RIDGE = 1e-2
#: In samples, and in radians.
_LARGEST = 8.0


def fitted_delays(points: np.ndarray, samples: np.ndarray, noise_std: float) -> np.ndarray | None:
    """Three delays and two phases, or None where none are needed, or none help."""
    start = _rough_delays(points, samples)
    central = np.linalg.norm(shifted(points, start), axis=-1) < _RADIUS
    # Whole spokes are left out, at random, as even steps could leave only one direction.
    order = np.random.default_rng(0).permutation(len(points))
    kept = order[central[order].sum(1).cumsum() <= _MOST_SAMPLES]
    points, central = points[kept], central[kept]
    values = samples[:, kept][:, central].T.astype(np.complex128)
    if len(kept) < _FEWEST_SPOKES or not values.any():
        return None
    size = np.linalg.norm(values)

    def unfitted(errors: np.ndarray, parts: np.ndarray) -> np.ndarray:
        places = shifted(points, errors)[central]
        overlaps = np.sinc(places[:, None] - places).prod(-1) + _RIDGE * np.eye(len(places))
        return _RIDGE * linalg.cho_solve(linalg.cho_factor(overlaps), parts / size)

    def residual(errors: np.ndarray) -> np.ndarray:
        turned = values * phase_factors(points, errors)[central.nonzero()[0]]
        return unfitted(errors, np.concatenate([turned.real, turned.imag], 1)).ravel()

    before = np.linalg.norm(residual(np.zeros(5)))
    if before < limits.SPOKES_DISAGREE:
        return None
    from scipy.optimize import least_squares

    fit = least_squares(residual, start, bounds=(-_LARGEST, _LARGEST), ftol=1e-3, max_nfev=20)
    after = np.linalg.norm(fit.fun)
    if abs(fit.x).max() < limits.HARMLESS_DELAY:
        return None
    # In a noisy scan they leave most of the disagreement, but then what they leave is noise.
    noise = noise_std * np.linalg.norm(unfitted(fit.x, np.eye(len(values))))
    is_noise = after < limits.LEFT_AS_NOISE * noise * np.sqrt(2 * len(samples))
    is_clear = before**2 - after**2 > limits.CLEAR_DELAYS * (noise_std / size) ** 2
    return fit.x if after < limits.LEFT_BY_DELAYS * before or (is_noise and is_clear) else None


def _rough_delays(points: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """From where each spoke's echo lies. The fit finds only delays within a sample of its start."""
    weights = np.square(energy(samples / abs(samples).max()))
    echoes = (weights[..., None] * points).sum(1) / weights.sum(1)[:, None].clip(1e-30)
    steps = (points[:, -1] - points[:, 0]) / (points.shape[1] - 1)
    rows, columns = steps.T
    # The phase of the image moves the echo too, but the same way on every spoke.
    terms = np.stack([rows**2, columns**2, 2 * rows * columns, rows, columns], 1)
    delays = np.linalg.lstsq(terms, -(echoes * steps).sum(1))[0][:3]
    is_large = 1 < abs(delays).max() < _LARGEST
    return np.concatenate([delays * is_large, np.zeros(2)])


def shifted(points: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """A delay for each axis, and one that couples them in an oblique slice."""
    delays = np.array([[errors[0], errors[2]], [errors[2], errors[1]]])
    return points + np.gradient(points, axis=1) @ delays


def phase_factors(points: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """(shots, 1): a phase that follows each spoke's gradient."""
    directions = points[:, -1:] - points[:, :1]
    return np.exp(
        1j * (directions / np.linalg.norm(directions, axis=-1, keepdims=True)) @ errors[3:]
    )
