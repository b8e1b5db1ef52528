"""One scale of the energy network and its gradient, fused for float32 on the CPU.

A run of 64 pixels goes through the filters, the pooling, the power and all their transposes
while it sits in the cache. The four orientations of a family share most of that work:

- A filter is the sum of a part that is even under a flip and one that is odd, and its flip is their
  difference. Each part reads a quarter of the taps, once those are folded about both axes.
- The pooling is a convolution over the orientations, which Hadamard's transform makes diagonal.
"""

from typing import Any

import numba
import numpy as np
from numpy import float32

from lpn_pipeline.networks.kernels.small_product import TILE_ROWS, multiply
from lpn_pipeline.threads import borrowing, compiled, inlined, parallel
from lpn_pipeline.vectors import LANES, aligned, exp2, larger, load, log2, store, zeros

RUN = 64
STRIP_ROWS = 32
#: Whether a part is odd down the rows, and along them. A family has the first two, or the last two.
PARITIES = (0, 0), (1, 1), (1, 0), (0, 1)

#: Matrices in one flat tuple, as parallel loops need. There are four for the filters, by parity,
#: and four for the pooling, by Hadamard's row. The last holds each family's a/e and e − 1.
Packed = tuple[np.ndarray, ...]
FILTERS, FILTERS_BACK, POOLING, POOLING_BACK, SHAPES = range(0, 17, 4)


@inlined
def _hadamard(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


@inlined
def _load_four(array: np.ndarray, row: int, i: int) -> tuple[Any, Any, Any, Any]:
    a, b = load(array, (0, row, i)), load(array, (1, row, i))
    return a, b, load(array, (2, row, i)), load(array, (3, row, i))


@inlined
def _store_four(array: np.ndarray, row: int, i: int, four: tuple[Any, Any, Any, Any]) -> None:
    store(array, (0, row, i), four[0])
    store(array, (1, row, i), four[1])
    store(array, (2, row, i), four[2])
    store(array, (3, row, i), four[3])


@borrowing
def _fold(
    plane: np.ndarray, row: int, column: int, count: int, reach: int, taps: np.ndarray
) -> None:
    """The signed sums of each four taps that lie alike about (row, column), by parity."""
    for down in range(reach + 1):
        for right in range(reach + 1):
            for i in range(0, count, LANES):
                ahead, behind = column + i + right, column + i - right
                even, odd_along, odd_down, odd = _hadamard(
                    load(plane, (row + down, ahead)),
                    load(plane, (row + down, behind)),
                    load(plane, (row - down, ahead)),
                    load(plane, (row - down, behind)),
                )
                store(taps, (0, down * (reach + 1) + right, i), even)
                if down and right:
                    store(taps, (1, (down - 1) * reach + right - 1, i), odd)
                if down:
                    store(taps, (2, (down - 1) * (reach + 1) + right, i), odd_down)
                if right:
                    store(taps, (3, down * reach + right - 1, i), odd_along)


@borrowing
def _unfold(
    plane: np.ndarray, row: int, column: int, count: int, reach: int, taps: np.ndarray
) -> None:
    """The adjoint of `_fold`, but that taps on the two axes count once."""
    # Successive taps lie on different rows, so no load waits for an overlapping store.
    for shift in range(-reach, reach + 1):
        right, sign = abs(shift), float32(np.sign(shift))
        for down in range(reach + 1):
            for i in range(0, count, LANES):
                even, odd = load(taps, (0, down * (reach + 1) + right, i)), zeros(taps)
                if right:
                    even = even + sign * load(taps, (3, down * reach + right - 1, i))
                below, above = (row + down, column + i + shift), (row - down, column + i + shift)
                if down:
                    odd = load(taps, (2, (down - 1) * (reach + 1) + right, i))
                    if right:
                        odd = odd + sign * load(taps, (1, (down - 1) * reach + right - 1, i))
                    store(plane, above, load(plane, above) + (even - odd))
                store(plane, below, load(plane, below) + (even + odd))


@inlined
def _place(family: int, families: int) -> tuple[int, int]:
    """The first of a family's two parities, and the first of its two rows in each."""
    return (0, 2 * family) if 2 * family < families else (2, 2 * family - families)


@borrowing
def _square(responses: np.ndarray, families: int, count: int, squares: np.ndarray) -> None:
    """Hadamard's transform of each family's four squares, up to factors. The mean's comes last."""
    for i in range(0, count, LANES):
        for family in range(families):
            parity, row = _place(family, families)
            own = mixed = own_turned = mixed_turned = zeros(squares)
            for part in range(len(responses)):
                a = load(responses, (part, parity, row, i))
                b = load(responses, (part, parity + 1, row, i))
                own, mixed = own + a * a + b * b, mixed + a * b
                a = load(responses, (part, parity, row + 1, i))
                b = load(responses, (part, parity + 1, row + 1, i))
                own_turned, mixed_turned = own_turned + a * a + b * b, mixed_turned + a * b
            four = own + own_turned, mixed + mixed_turned, own - own_turned, mixed - mixed_turned
            _store_four(squares, family, i, four)
        total = zeros(squares)
        for part in range(len(responses)):
            mean = load(responses, (part, 0, families, i))
            total = total + mean * mean
        store(squares, (0, families, i), total)


@borrowing
def _square_back(responses: np.ndarray, families: int, count: int, gains: np.ndarray) -> None:
    """Replaces one part's responses by the energy's derivatives with respect to them."""
    for i in range(0, count, LANES):
        for family in range(families):
            parity, row = _place(family, families)
            first, second, third, fourth = _load_four(gains, family, i)
            for turned, own, mixed in (
                (row, first + third, second + fourth),
                (row + 1, first - third, second - fourth),
            ):
                even, odd = (parity, turned, i), (parity + 1, turned, i)
                a, b = load(responses, even), load(responses, odd)
                store(responses, even, own * a + mixed * b)
                store(responses, odd, own * b + mixed * a)
        mean = 0, families, i
        store(responses, mean, load(responses, mean) * load(gains, mean))


@borrowing
def _powers(
    pooled: np.ndarray, shapes: np.ndarray, count: int, bases: np.ndarray, energies: np.ndarray
) -> None:
    """Replaces the pooled squares by the slopes, both transformed, and sets each pixel's energy.

    The steps are loops of their own, as a processor cannot overlap longer chains of results.
    """
    energies[:] = 0
    for family in range(len(shapes)):
        height, exponent = shapes[family, 0], shapes[family, 1]
        for i in range(0, count, LANES):
            a, b, c, d = _load_four(pooled, family, i)
            a, b, c, d = _hadamard(a + 1, b, c, d)
            # Rounding may leave a sum of squares below zero.
            _store_four(bases, 0, i, (larger(a, 1), larger(b, 1), larger(c, 1), larger(d, 1)))
        for turn in range(4):
            for i in range(0, count, LANES):
                store(bases, (turn, 1, i), exponent * log2(load(bases, (turn, 0, i))))
        for turn in range(4):
            for i in range(0, count, LANES):
                store(bases, (turn, 1, i), exp2(load(bases, (turn, 1, i))))
        for i in range(0, count, LANES):
            (a, b, c, d), (p, q, r, s) = _load_four(bases, 0, i), _load_four(bases, 1, i)
            total = ((a * p - 1) + (b * q - 1)) + ((c * r - 1) + (d * s - 1))
            store(energies, (i,), load(energies, (i,)) + height * total)
            _store_four(pooled, family, i, _hadamard(p, q, r, s))


@compiled
def _margins(width: int, reach: int, columns: np.ndarray) -> np.ndarray:
    """The padded columns that mirror others. The rest are copied as they lie, which is faster."""
    return np.concatenate((np.arange(reach), np.arange(reach + width, len(columns))))


@compiled
def _strip(
    image: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    size: int,
    weights: Packed,
    gradient: np.ndarray,
) -> float:
    """The energy and gradient of the mirror-padded strip that `rows` and `columns` pick."""
    (parts, _, width), reach = image.shape, size // 2
    padded, margins = np.empty_like(gradient), _margins(width, reach, columns)
    for part, row in np.ndindex(parts, len(rows)):
        line, wide = image[part, rows[row]], padded[part, row]
        middle = wide[reach:]
        for column in range(width):
            middle[column] = line[column]
        for column in margins:
            wide[column] = line[columns[column]]
    gradient[:] = 0
    responses = aligned((parts, 4, len(weights[FILTERS]), RUN))
    # The squares are done with before the taps are written again. Sharing keeps all in the cache.
    folded, each = 4 * (reach + 1) ** 2 * RUN, responses[0].size
    shared = aligned((max(folded, 2 * each),))
    taps = shared[:folded].reshape(4, -1, RUN)
    squares, pooled = shared[: 2 * each].reshape(2, 4, -1, RUN)
    room = taps, responses, squares, pooled, aligned((4, 2, RUN)), aligned((RUN,))
    return _runs(padded, len(rows), width, reach, weights, room, gradient)


@borrowing
def _runs(
    padded: np.ndarray,
    padded_rows: int,
    width: int,
    reach: int,
    weights: Packed,
    room: tuple[np.ndarray, ...],
    gradient: np.ndarray,
) -> float:
    taps, responses, squares, pooled, bases, energies = room
    parts, families, total = len(padded), len(weights[SHAPES]), 0.0
    filters, filters_back = weights[FILTERS:FILTERS_BACK], weights[FILTERS_BACK:POOLING]
    pooling, pooling_back = weights[POOLING:POOLING_BACK], weights[POOLING_BACK:SHAPES]
    for row in range(reach, padded_rows - reach):
        for first in range(0, width, RUN):
            column, inside = first + reach, min(RUN, width - first)
            count = inside + -inside % LANES
            for part in range(parts):
                _fold(padded[part], row, column, count, reach, taps)
                for k in range(4):
                    multiply(filters[k], taps[k], responses[part, k], count)
            _square(responses, families, count, squares)
            for k in range(4):
                multiply(pooling[k], squares[k], pooled[k], count)
            _powers(pooled, weights[SHAPES], count, bases, energies)
            for i in range(inside):
                total += energies[i]
            if inside < count:
                pooled[:, :, inside:count] = 0
            for k in range(4):
                multiply(pooling_back[k], pooled[k], squares[k], count)
            for part in range(parts):
                _square_back(responses[part], families, count, squares)
            for part in range(parts):
                for k in range(4):
                    multiply(filters_back[k], responses[part, k], taps[k], count)
                _unfold(gradient[part], row, column, count, reach, taps)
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
    weights: Packed,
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
    width, reach = gradient.shape[-1], (pieces.shape[3] - STRIP_ROWS) // 2
    margins = _margins(width, reach, columns)
    for image, strip, part, row in np.ndindex(pieces.shape[:4]):
        if strip * STRIP_ROWS + row < len(rows):
            line = gradient[image, part, rows[strip * STRIP_ROWS + row]]
            piece = pieces[image, strip, part, row]
            inside = piece[reach:]
            for column in range(width):
                line[column] += inside[column]
            for column in margins:
                line[columns[column]] += piece[column]


def pack(
    filters: np.ndarray, pooling: np.ndarray, amplitudes: np.ndarray, exponents: np.ndarray
) -> Packed:
    """Lay out one scale's weights, which must have the symmetries that `EnergyScale` gives them."""
    reach, families = filters.shape[-1] // 2, len(pooling) // 4
    quarters, (even, odd) = filters[:, reach:, reach:], np.split(np.arange(1, len(filters), 2), 2)
    once = np.r_[0.5, np.ones(reach)]  # folding adds a tap on an axis to itself
    forward, back = [], []
    for (down, along), chosen in zip(PARITIES, (even, even, odd, odd), strict=True):
        parts = (quarters[chosen] + (-1) ** along * quarters[chosen + 1]) / 2
        parts = parts if down or along else np.concatenate([parts, quarters[:1]])
        forward.append((parts * np.outer(once, once))[:, down:, along:].reshape(len(parts), -1))
        back.append(parts[:, down:, along:].reshape(len(parts), -1).T)

    signs = np.kron(*[np.array([[1, 1], [1, -1]])] * 2)
    mixing = [*np.einsum("mo,fgo->mfg", signs, pooling[::4, 1:].reshape(families, families, 4))]
    mixing = [
        np.column_stack([mixing[0] / 2, pooling[::4, 0]]),
        mixing[1],
        mixing[2] / 2,
        mixing[3],
    ]
    mixing_back = [(2 - m % 2) * each.T * amplitudes[::4] for m, each in enumerate(mixing)]
    shapes = np.column_stack([amplitudes / exponents, exponents - 1])[::4].astype(float32)
    return *map(_tiled, [*forward, *back, *mixing, *mixing_back]), shapes


def _tiled(matrix: np.ndarray) -> np.ndarray:
    tall = np.zeros((max(len(matrix), TILE_ROWS), matrix.shape[1]), float32)
    tall[: len(matrix)] = matrix
    return tall


def evaluate(images: np.ndarray, size: int, weights: Packed) -> tuple[np.ndarray, np.ndarray]:
    """The energy of each of (n, parts, height, width) images, and its gradient."""
    count, parts, height, width = images.shape
    rows = _mirrored(height, size // 2, height + size - 1)
    columns = _mirrored(width, size // 2, width + -width % LANES + size - 1)
    # Strips overlap, so each writes a piece of its own: the sum is then the same on any thread.
    strips = -(-height // STRIP_ROWS)
    pieces = np.empty((count, strips, parts, STRIP_ROWS + size - 1, len(columns)), float32)
    values = _all_strips(np.ascontiguousarray(images), rows, columns, size, weights, pieces)
    gradient = np.zeros(images.shape, float32)
    _gather(pieces, rows, columns, gradient)
    return values.sum(1), gradient
