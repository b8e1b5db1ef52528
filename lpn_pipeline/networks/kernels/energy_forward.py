"""One scale of the energy network and its gradient, fused for float32 on the CPU.

A run of 64 pixels goes through the filters, the pooling, the power and all their transposes
while it sits in the cache. Filters are even or odd under a half turn, so adding and
subtracting opposite taps first halves the products.
"""

import numba
import numpy as np
from numpy import float32, int32

from lpn_pipeline.networks.kernels.small_product import multiply
from lpn_pipeline.threads import compiled, parallel

RUN = 64
STRIP_ROWS = 32


@compiled
def log2(base: float32) -> float32:
    """The logarithm to base 2, in a form that vectorises, as the C library's does not."""
    bits = float32(base).view(int32)
    octaves = int32(int32(bits - int32(0x3F3504F3)) >> int32(23))  # 0x3F3504F3 is 1/√2
    mantissa = int32(bits - int32(octaves << int32(23))).view(float32)
    z = (mantissa - float32(1)) / (mantissa + float32(1))
    z2 = z * z
    artanh = z + z * z2 * (float32(1 / 3) + z2 * (float32(1 / 5) + z2 * float32(1 / 7)))
    return float32(octaves) + float32(2 / np.log(2)) * artanh


@compiled
def power(base: float32, exponent: float32) -> float32:
    """base ** exponent, for base ≥ 1 and an exponent in (−1, 0)."""
    octaves = exponent * log2(base)
    whole = np.rint(octaves)
    t = (octaves - whole) * float32(np.log(2))
    tail = float32(1 / 24) + t * (float32(1 / 120) + t * float32(1 / 720))
    exp = float32(1) + t * (float32(1) + t * (float32(1 / 2) + t * (float32(1 / 6) + t * tail)))
    return exp * int32(int32(int32(whole) + int32(127)) << int32(23)).view(float32)


@compiled
def fold_taps(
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
def unfold_taps(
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
def _strip(
    image: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    size: int,
    weights: tuple[np.ndarray, ...],
    gradient: np.ndarray,
) -> float:
    """The energy and gradient of the mirror-padded strip that `rows` and `columns` pick."""
    even, odd, pooling, even_t, odd_t, pooling_t, amplitudes, exponents = weights
    (parts, _, width), filters, split = image.shape, pooling.shape[1], len(even)
    padded = np.empty_like(gradient)
    for part, row in np.ndindex(parts, len(rows)):
        for column in range(len(columns)):
            padded[part, row, column] = image[part, rows[row], columns[column]]
    gradient[:] = 0
    sums = np.empty((even.shape[1], RUN), float32)
    differences = np.empty_like(sums)
    responses = np.empty((parts, filters, RUN), float32)
    squares = np.empty((filters, RUN), float32)
    pooled = np.empty((len(pooling), RUN), float32)
    energies = np.empty(RUN, float32)
    total = 0.0
    for row in range(len(rows) - size + 1):
        for column in range(0, width, RUN):
            squares[:] = 0
            for part in range(parts):
                fold_taps(padded[part], row, column, size, sums, differences)
                response = responses[part]
                multiply(even, sums, response[:split])
                multiply(odd, differences, response[split:])
                for k in range(filters):
                    for i in range(RUN):
                        squares[k, i] += response[k, i] * response[k, i]
            multiply(pooling, squares, pooled)

            energies[:] = 0
            for j in range(len(pooling)):
                height, exponent = amplitudes[j] / exponents[j], exponents[j] - float32(1)
                for i in range(RUN):
                    base = float32(1) + pooled[j, i]
                    slope = power(base, exponent)
                    energies[i] += height * (slope * base - float32(1))
                    pooled[j, i] = slope
            inside = min(RUN, width - column)
            for i in range(inside):
                total += energies[i]
            pooled[:, inside:] = 0

            multiply(pooling_t, pooled, squares)
            for part in range(parts):
                response = responses[part]
                for k in range(filters):
                    for i in range(RUN):
                        response[k, i] *= squares[k, i]
                multiply(even_t, response[:split], sums)
                multiply(odd_t, response[split:], differences)
                unfold_taps(gradient[part], row, column, size, sums, differences)
    return total


@compiled
def _mirrored(length: int, margin: int, count: int) -> np.ndarray:
    index = (np.arange(count) - margin) % (2 * length)
    return np.minimum(index, 2 * length - 1 - index).astype(np.uint32)


@parallel
def _all_strips(
    images: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    size: int,
    weights: tuple[np.ndarray, ...],
    pieces: np.ndarray,
) -> np.ndarray:
    count, strips = pieces.shape[:2]
    values = np.empty((count, strips))
    for task in numba.prange(count * strips):
        image, strip = divmod(np.int64(task), strips)
        top = strip * STRIP_ROWS
        own_rows, piece = rows[top : top + STRIP_ROWS + size - 1], pieces[image, strip]
        values[image, strip] = _strip(images[image], own_rows, columns, size, weights, piece)
    return values


@compiled
def _gather(
    pieces: np.ndarray, rows: np.ndarray, columns: np.ndarray, gradient: np.ndarray
) -> None:
    for image, strip, part, row in np.ndindex(pieces.shape[:4]):
        if strip * STRIP_ROWS + row < len(rows):
            line = gradient[image, part, rows[strip * STRIP_ROWS + row]]
            piece = pieces[image, strip, part, row]
            for column in range(len(columns)):
                line[columns[column]] += piece[column]


def pack(
    filters: np.ndarray, pooling: np.ndarray, amplitudes: np.ndarray, exponents: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Lay out one scale's weights for `evaluate`. The last half of the filters are odd."""
    odd_count = len(filters) // 2
    taps = filters.reshape(len(filters), -1)
    half = taps[:, : taps.shape[1] // 2 + 1].copy()
    half[:, -1] /= 2  # the centre is its own opposite
    even, odd = half[:-odd_count], half[-odd_count:]
    back = 2 * pooling.T * amplitudes
    arrays = (even, odd, pooling, even.T, odd.T, back, amplitudes, exponents)
    return tuple(np.ascontiguousarray(array, float32) for array in arrays)


def evaluate(
    images: np.ndarray, size: int, weights: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The energy of each of (n, parts, height, width) images, and its gradient."""
    count, parts, height, width = images.shape
    rows = _mirrored(height, size // 2, height + size - 1)
    columns = _mirrored(width, size // 2, width + -width % RUN + size - 1)
    # Strips overlap, so each writes a piece of its own: the sum is then the same on any thread.
    strips = -(-height // STRIP_ROWS)
    pieces = np.empty((count, strips, parts, STRIP_ROWS + size - 1, len(columns)), float32)
    values = _all_strips(np.ascontiguousarray(images), rows, columns, size, weights, pieces)
    gradient = np.zeros(images.shape, float32)
    _gather(pieces, rows, columns, gradient)
    return values.sum(1), gradient
