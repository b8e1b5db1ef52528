"""A*A where whole lines are sampled, fused for float32 on the CPU.

Sixteen rows go as one vector through a coil's map, an FFT, the mask and back, without leaving the
cache. The FFT works in place and leaves its frequencies out of order, so the mask is put in theirs.
A line is (width, 2, LANES), with the real and the imaginary parts apart.
"""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.threads import borrowing, compiled, inlined, parallel
from lpn_pipeline.vectors import LANES, aligned, load, store, zeros

#: A factor of the width costs in proportion to its size. With larger ones, torch's FFT is faster.
RADICES = 4, 2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31

Pair = tuple[Any, Any]


def radices_of(width: int) -> list[int]:
    """Factors whose product is the width, or none if it has no such."""
    found = []
    for radix in RADICES:
        while width % radix == 0:
            found.append(radix)
            width //= radix
    return found if width == 1 else []


class RowNormal:
    def __init__(self, maps: Tensor, gains: Tensor) -> None:
        """For maps (sets, coils, height, width), and a real gain for each frequency of `fft`."""
        width = len(gains)
        self._radices = np.array(radices_of(width))
        order = np.arange(width).reshape(self._radices[::-1]).T.flatten()
        self._gains = gains.numpy()[order] / np.float32(width)
        self._roots = np.exp(-2j * np.pi * np.arange(width) / width).astype(np.complex64)
        self._maps = _in_bands(maps)

    def __call__(self, image: Tensor) -> Tensor:
        """Of (batch, sets, height, width). The result is complex."""
        bands = _in_bands(image.to(torch.complex64))
        _all_bands(bands, self._maps, self._gains, self._radices, self._roots)
        rows = torch.from_numpy(bands).permute(1, 2, 0, 5, 3, 4).contiguous().flatten(2, 3)
        return torch.view_as_complex(rows)[:, :, : image.shape[-2]]


def _in_bands(planes: Tensor) -> np.ndarray:
    """A copy of complex (m, n, height, width) as (bands, m, n, width, 2, LANES)."""
    parts = torch.view_as_real(planes.resolve_conj())
    parts = functional.pad(parts, (0, 0, 0, 0, 0, -planes.shape[2] % LANES))
    bands = parts.unflatten(2, (-1, LANES)).permute(2, 0, 1, 4, 5, 3)
    return bands.clone(memory_format=torch.contiguous_format).numpy()


@parallel
def _all_bands(
    bands: np.ndarray, maps: np.ndarray, gains: np.ndarray, radices: np.ndarray, roots: np.ndarray
) -> None:
    for task in numba.prange(bands.shape[0] * bands.shape[1]):
        band, image = divmod(np.int64(task), bands.shape[1])
        _band(bands[band, image], maps[band], gains, radices, roots)


@compiled
def _band(
    image: np.ndarray, maps: np.ndarray, gains: np.ndarray, radices: np.ndarray, roots: np.ndarray
) -> None:
    """In place."""
    line, spare = aligned(image.shape[1:]), aligned((radices.max(), 2, LANES))
    total = aligned(image.shape)
    total.fill(0)
    for coil in range(maps.shape[1]):
        _add_coil(image, maps, coil, gains, radices, roots, line, spare, total)
    for each, at in np.ndindex(image.shape[:2]):
        _put(image[each], at, _get(total[each], at))


@borrowing
def _add_coil(
    image: np.ndarray,
    maps: np.ndarray,
    coil: int,
    gains: np.ndarray,
    radices: np.ndarray,
    roots: np.ndarray,
    line: np.ndarray,
    spare: np.ndarray,
    total: np.ndarray,
) -> None:
    """The inverse FFT is the transposed one, between two conjugations."""
    span = width = len(line)
    for each in range(len(maps)):
        values, sensitivity = image[each], maps[each, coil]
        for at in range(width):
            value = _times(_get(sensitivity, at), _get(values, at))
            _put(line, at, _plus(value, _get(line, at)) if each else value)
    for radix in radices:
        _stage(line, radix, span, roots, spare, np.bool_(False))
        span //= radix
    for at in range(width):
        real, imaginary = _get(line, at)
        _put(line, at, (gains[at] * real, -gains[at] * imaginary))
    for radix in radices[::-1]:
        span *= radix
        _stage(line, radix, span, roots, spare, np.bool_(True))
    for each in range(len(maps)):
        summed, sensitivity = total[each], maps[each, coil]
        for at in range(width):
            (a, b), (c, d) = _get(summed, at), _times(_get(sensitivity, at), _get(line, at))
            _put(summed, at, (a + c, b - d))


@borrowing
def _stage(
    line: np.ndarray, radix: int, span: int, roots: np.ndarray, spare: np.ndarray, transposed: bool
) -> None:
    """Splits each transform of `span` into `radix` shorter ones, by decimation in frequency."""
    gap, blocks = span // radix, len(line) // span
    for block in range(blocks):
        for offset in range(gap):
            first, turn = block * span + offset, offset * blocks
            if transposed:
                _turn(line, first, gap, radix, roots, turn)
            if radix == 4:
                _of_four(line, first, gap)
            elif radix == 2:
                a, b = _get(line, first), _get(line, first + gap)
                _put(line, first, _plus(a, b))
                _put(line, first + gap, _minus(a, b))
            else:
                _of_odd(line, first, gap, spare[:radix], roots[:: gap * blocks])
            if not transposed:
                _turn(line, first, gap, radix, roots, turn)


@inlined
def _turn(line: np.ndarray, first: int, gap: int, radix: int, roots: np.ndarray, turn: int) -> None:
    for k in range(1, radix if turn else 0):
        at, root = first + k * gap, roots[np.uintp(k * turn)]
        _put(line, at, _times(_get(line, at), (root.real, root.imag)))


@inlined
def _of_four(line: np.ndarray, first: int, gap: int) -> None:
    a, b = _get(line, first), _get(line, first + gap)
    c, d = _get(line, first + 2 * gap), _get(line, first + 3 * gap)
    p, q, r, s = _plus(a, c), _minus(a, c), _plus(b, d), (b[1] - d[1], d[0] - b[0])
    _put(line, first, _plus(p, r))
    _put(line, first + gap, _plus(q, s))
    _put(line, first + 2 * gap, _minus(p, r))
    _put(line, first + 3 * gap, _minus(q, s))


@inlined
def _of_odd(line: np.ndarray, first: int, gap: int, spare: np.ndarray, roots: np.ndarray) -> None:
    """Opposite frequencies share their terms: the sums' cosines, and the differences' sines."""
    radix, half = len(roots), len(roots) // 2 + 1
    middle = total = _get(line, first)
    for n in range(1, half):
        a, b = _get(line, first + n * gap), _get(line, first + (radix - n) * gap)
        _put(spare, n, _plus(a, b))
        _put(spare, radix - n, _minus(a, b))
        total = _plus(total, _plus(a, b))
    _put(line, first, total)
    for k in range(1, half):
        even, odd, power = middle, (zeros(line), zeros(line)), 0
        for n in range(1, half):
            power += k - (radix if power + k >= radix else 0)
            (a, b), (c, d), root = _get(spare, n), _get(spare, radix - n), roots[np.uintp(power)]
            even = even[0] + root.real * a, even[1] + root.real * b
            odd = odd[0] - root.imag * d, odd[1] + root.imag * c
        _put(line, first + k * gap, _plus(even, odd))
        _put(line, first + (radix - k) * gap, _minus(even, odd))


@inlined
def _get(line: np.ndarray, at: int) -> Pair:
    return load(line, (at, 0, 0)), load(line, (at, 1, 0))


@inlined
def _put(line: np.ndarray, at: int, value: Pair) -> None:
    store(line, (at, 0, 0), value[0])
    store(line, (at, 1, 0), value[1])


@inlined
def _plus(a: Pair, b: Pair) -> Pair:
    return a[0] + b[0], a[1] + b[1]


@inlined
def _minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@inlined
def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
