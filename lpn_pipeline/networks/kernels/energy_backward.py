"""The fused kernel's backward pass, which makes training through the solver affordable.

For an incoming gradient v it differentiates ⟨∇energy, v⟩ = Σ_j a_j h'_j(s_j) t_j, where
s = V c² and t = 2V(c · Wv). Plain torch gives the same numbers, several times slower. Filters are
even or odd under a half turn, so adding and subtracting opposite taps first halves the products.
"""

import numba
import numpy as np
from numpy import float32

from lpn_pipeline.networks.kernels.small_product import multiply
from lpn_pipeline.threads import compiled, parallel
from lpn_pipeline.vectors import LANES, exp2, load, log2, store

RUN = 64


@compiled
def _fold(
    plane: np.ndarray, row: int, column: int, size: int, sums: np.ndarray, differences: np.ndarray
) -> None:
    for tap in range(len(sums)):
        down, right = divmod(tap, size)
        near = plane[row + down, column + right :]
        far = plane[row + size - 1 - down, column + size - 1 - right :]
        for i in range(RUN):
            sums[tap, i] = near[i] + far[i]
            differences[tap, i] = near[i] - far[i]


@compiled
def _unfold(
    plane: np.ndarray, row: int, column: int, size: int, sums: np.ndarray, differences: np.ndarray
) -> None:
    # Successive taps lie on different rows, so no load waits for an overlapping store.
    for right in range(size):
        for down in range((len(sums) - right + size - 1) // size):
            tap = down * size + right
            near = plane[row + down, column + right :]
            for i in range(RUN):
                near[i] += sums[tap, i] + differences[tap, i]
            far = plane[row + size - 1 - down, column + size - 1 - right :]
            for i in range(RUN):
                far[i] += sums[tap, i] - differences[tap, i]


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
    by_lane = np.zeros((2, energies, LANES), float32)
    for row in range(padded.shape[1] - size + 1):
        for column in range(0, width, RUN):
            for part in range(2 * parts):
                _fold(padded[part], row, column, size, sums[part], differences[part])
                multiply(even, sums[part], responses[part, :split], RUN)
                multiply(odd, differences[part], responses[part, split:], RUN)
            responses[:, :, width - column :] = 0
            products[:] = 0
            for part, k in np.ndindex(parts, filters):
                of_x, of_v = responses[part, k], responses[parts + part, k]
                for i in range(RUN):
                    products[0, k, i] += of_x[i] * of_x[i]
                    products[1, k, i] += float32(2) * of_x[i] * of_v[i]
            for part in range(2):
                multiply(pooling, products[part], pooled[part], RUN)

            for j in range(energies):
                exponent = exponents[j] - float32(1)
                to_amplitude, to_exponent = load(by_lane, (0, j, 0)), load(by_lane, (1, j, 0))
                for i in range(0, RUN, LANES):
                    base, t = 1 + load(pooled, (0, j, i)), load(pooled, (1, j, i))
                    octaves = log2(base)
                    slope = exp2(exponent * octaves)
                    to_amplitude = to_amplitude + slope * t
                    to_exponent = to_exponent + slope * t * octaves
                    store(pooled, (0, j, i), exponent * slope * t / base)
                    store(pooled, (1, j, i), slope)
                store(by_lane, (0, j, 0), to_amplitude)
                store(by_lane, (1, j, 0), to_exponent)

            for part in range(2):
                multiply(pooling_t, pooled[part], gains[part], RUN)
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
                multiply(even_t, responses[part, :split], sums[0], RUN)
                multiply(odd_t, responses[part, split:], differences[0], RUN)
                _unfold(to_image[part], row, column, size, sums[0], differences[0])
    for j in range(energies):
        to_shapes[0, j] += by_lane[0, j].sum()
        to_shapes[1, j] += by_lane[1, j].sum() * amplitudes[j] * np.log(2)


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


def pack(
    filters: np.ndarray, pooling: np.ndarray, amplitudes: np.ndarray, exponents: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Lay out one scale's weights for `backward`. The last half of the filters are odd."""
    odd_count = len(filters) // 2
    taps = filters.reshape(len(filters), -1)
    half = taps[:, : taps.shape[1] // 2 + 1].copy()
    half[:, -1] /= 2  # the centre is its own opposite
    even, odd = half[:-odd_count], half[-odd_count:]
    back = 2 * pooling.T * amplitudes
    arrays = (even, odd, pooling, even.T, odd.T, back, amplitudes, exponents)
    return tuple(np.ascontiguousarray(array, float32) for array in arrays)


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
