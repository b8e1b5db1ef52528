"""The fused kernel's backward pass, which makes training through the solver affordable.

For an incoming gradient v it differentiates ⟨∇energy, v⟩ = Σ_j a_j h'_j(s_j) t_j, where
s = V c² and t = 2V(c · Wv). Plain torch gives the same numbers, several times slower.
"""

import numba
import numpy as np
from numpy import float32

from lpn_pipeline.networks.kernels.energy_forward import RUN, fold_taps, log2, power, unfold_taps
from lpn_pipeline.networks.kernels.small_product import multiply
from lpn_pipeline.threads import compiled, parallel


@compiled
def _plane(
    padded: np.ndarray,
    width: int,
    size: int,
    weights: tuple[np.ndarray, ...],
    to_image: np.ndarray,
    to_taps: np.ndarray,
    to_pooling: np.ndarray,
    to_shapes: np.ndarray,
    is_trained: bool,
) -> None:
    """Add one plane's gradients to the `to_` arrays: `to_shapes` gets those of a and of e."""
    even, odd, pooling, even_t, odd_t, pooling_t, amplitudes, exponents = weights
    (energies, filters), split = pooling.shape, len(even)
    parts = len(padded) // 2
    sums = np.empty((2 * parts, even.shape[1], RUN), float32)
    differences = np.empty_like(sums)
    responses = np.empty((2 * parts, filters, RUN), float32)
    products = np.empty((2, filters, RUN), float32)
    gains = np.empty_like(products)
    pooled = np.empty((2, energies, RUN), float32)
    for row in range(padded.shape[1] - size + 1):
        for column in range(0, width, RUN):
            for part in range(2 * parts):
                fold_taps(padded[part], row, column, size, sums[part], differences[part])
                multiply(even, sums[part], responses[part, :split])
                multiply(odd, differences[part], responses[part, split:])
            responses[:, :, width - column :] = 0
            products[:] = 0
            for part, k in np.ndindex(parts, filters):
                of_x, of_v = responses[part, k], responses[parts + part, k]
                for i in range(RUN):
                    products[0, k, i] += of_x[i] * of_x[i]
                    products[1, k, i] += float32(2) * of_x[i] * of_v[i]
            for part in range(2):
                multiply(pooling, products[part], pooled[part])

            for j in range(energies):
                exponent, s, t = exponents[j] - float32(1), pooled[0, j], pooled[1, j]
                to_amplitude = to_exponent = float32(0)
                for i in range(RUN):
                    base = float32(1) + s[i]
                    slope = power(base, exponent)
                    to_amplitude += slope * t[i]
                    to_exponent += slope * t[i] * log2(base)
                    s[i], t[i] = exponent * slope * t[i] / base, slope
                to_shapes[0, j] += to_amplitude
                to_shapes[1, j] += to_exponent * amplitudes[j] * np.log(2)

            for part in range(2):
                multiply(pooling_t, pooled[part], gains[part])
            for part, k in np.ndindex(parts, filters):
                of_x, of_v = responses[part, k], responses[parts + part, k]
                for i in range(RUN):
                    c, d = of_x[i], of_v[i]
                    of_x[i] = gains[0, k, i] * c + gains[1, k, i] * d
                    of_v[i] = gains[1, k, i] * c
            if is_trained:
                for part in range(2):
                    to_pooling += np.dot(pooled[part], products[part].T)
                for part in range(2 * parts):
                    to_taps[:split] += np.dot(responses[part, :split], sums[part].T)
                    to_taps[split:] += np.dot(responses[part, split:], differences[part].T)
            for part in range(parts):
                multiply(even_t, responses[part, :split], sums[0])
                multiply(odd_t, responses[part, split:], differences[0])
                unfold_taps(to_image[part], row, column, size, sums[0], differences[0])


@parallel
def _all_planes(
    padded: np.ndarray,
    width: int,
    size: int,
    weights: tuple[np.ndarray, ...],
    outputs: tuple[np.ndarray, ...],
    is_trained: bool,
) -> None:
    to_image, to_taps, to_pooling, to_shapes = outputs
    for n in numba.prange(len(padded)):
        _plane(
            padded[n],
            width,
            size,
            weights,
            to_image[n],
            to_taps[n],
            to_pooling[n],
            to_shapes[n],
            is_trained,
        )


def backward(
    padded: np.ndarray, size: int, weights: tuple[np.ndarray, ...], is_trained: bool
) -> tuple[np.ndarray, ...]:
    """The gradients of padded x, W, V, a and e. Those of W and V are 0 unless `is_trained`.

    `padded` is (n, 2 · parts, ·, ·): the mirror-padded parts of x, and then those of v.
    """
    even, _, pooling, *_, amplitudes, _ = weights
    count, padded_width = len(padded), padded.shape[-1]
    width = padded_width - size + 1
    padded = np.pad(padded, [(0, 0)] * 3 + [(0, -width % RUN)])
    of_x = padded.shape[1] // 2, *padded.shape[2:]
    shapes = of_x, (pooling.shape[1], even.shape[1]), pooling.shape, (2, len(pooling))
    to_image, *to_weights = outputs = tuple(np.zeros((count, *shape), float32) for shape in shapes)
    _all_planes(padded, width, size, weights, outputs, is_trained)

    half, to_pooling, to_shapes = (by_image.sum(0) for by_image in to_weights)
    # Each folded tap stands for two, which share its gradient.
    opposite = half[:, -2::-1] * np.where(np.arange(len(half)) < len(even), 1, -1)[:, None]
    to_filters = np.concatenate([half, opposite], 1, dtype=float32).reshape(-1, size, size) / 2
    to_padded = to_image[..., :padded_width]
    return to_padded, to_filters, amplitudes[:, None] * to_pooling, *to_shapes
