"""A 3 × 3 convolution with a quarter of the products, for float32 on the CPU (Lavin and Gray 2016).

Each tile of 6 × 6 pixels is transformed, multiplied place by place, and transformed back to the
4 × 4 within it. Images are (height, width, channels), and channels come in whole vectors.
"""

import math
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.kernels.small_product import multiply
from lpn_pipeline.threads import compiled, inlined, parallel
from lpn_pipeline.vectors import LANES, aligned, exp2, larger, load, smaller, store, zeros

INNER, OUTER = 4, 6
#: The tiles that share a pass over the weights. A power of 2 would crowd a few sets of the cache.
RUN = 28
_ONE_AXIS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_OF_WEIGHTS = np.kron(_ONE_AXIS, _ONE_AXIS).astype(np.float32)
_LOG2_E = math.log2(math.e)


def residual_block(images: Tensor, inner: Tensor, biases: Tensor, outer: Tensor) -> Tensor:
    """image + outer(SiLU(inner(image) + bias)) of each image, for the tensors of `conv2d`."""
    weights = _transformed(inner), _transformed(outer)
    given = images.permute(0, 2, 3, 1).contiguous()
    hidden, results = torch.empty_like(given[0]).numpy(), torch.empty_like(given)
    for image, bias, result in zip(given.numpy(), biases.numpy(), results.numpy(), strict=True):
        _all_runs(image, weights[0], bias, image, True, hidden)
        _all_runs(hidden, weights[1], bias, image, False, result)
    return results.permute(0, 3, 1, 2)


def _transformed(weights: Tensor) -> np.ndarray:
    """From (outputs, inputs, 3, 3) to (places, inputs, outputs).

    numpy's product would leave threads of its own spinning on the cores.
    """
    by_tap = weights.permute(2, 3, 1, 0).flatten(0, 1)
    return torch.tensordot(torch.from_numpy(_OF_WEIGHTS), by_tap, 1).numpy()


@parallel
def _all_runs(
    image: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    added: np.ndarray,
    activates: bool,
    result: np.ndarray,
) -> None:
    tiles = math.ceil(image.shape[0] / INNER) * math.ceil(image.shape[1] / INNER)
    for run in numba.prange(math.ceil(tiles / RUN)):
        first = np.int64(run) * RUN
        _run(image, weights, bias, added, activates, result, first, min(RUN, tiles - first))


@compiled
def _run(
    image: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    added: np.ndarray,
    activates: bool,
    result: np.ndarray,
    first: int,
    count: int,
) -> None:
    places, inputs, outputs = weights.shape
    across, half = math.ceil(image.shape[1] / INNER), aligned((OUTER, OUTER, LANES))
    before, after = aligned((places, RUN, inputs)), aligned((places, RUN, outputs))
    before[:, count:] = 0
    for tile in range(count):
        row, column = divmod(first + tile, across)
        for channel in range(0, inputs, LANES):
            _enter(image, INNER * row - 1, INNER * column - 1, channel, half, before, tile)
    for place in range(places):
        multiply(before[place], weights[place], after[place], outputs)
    for tile in range(count):
        row, column = divmod(first + tile, across)
        for channel in range(0, outputs, LANES):
            _leave(after, tile, channel, half)
            for i in range(min(INNER, result.shape[0] - INNER * row)):
                four = _back(*_six(half, 0, 1, i, 0))
                for j in range(min(INNER, result.shape[1] - INNER * column)):
                    at = INNER * row + i, INNER * column + j, channel
                    if activates:
                        store(result, at, _silu(four[j] + load(bias, (channel,))))
                    else:
                        store(result, at, four[j] + load(added, at))


@inlined
def _enter(
    image: np.ndarray,
    top: int,
    left: int,
    channel: int,
    half: np.ndarray,
    tiles: np.ndarray,
    tile: int,
) -> None:
    for j in range(OUTER):
        column = left + j
        six = _forth(
            _padded(image, top, column, channel),
            _padded(image, top + 1, column, channel),
            _padded(image, top + 2, column, channel),
            _padded(image, top + 3, column, channel),
            _padded(image, top + 4, column, channel),
            _padded(image, top + 5, column, channel),
        )
        for i in range(OUTER):
            store(half, (j, i, 0), six[i])
    for i in range(OUTER):
        six = _forth(*_six(half, 0, 1, i, 0))
        for j in range(OUTER):
            store(tiles, (OUTER * i + j, tile, channel), six[j])


@inlined
def _leave(tiles: np.ndarray, tile: int, channel: int, half: np.ndarray) -> None:
    """Transforms each column of a tile back."""
    for j in range(OUTER):
        four = _back(*_six(tiles, j, OUTER, tile, channel))
        for i in range(INNER):
            store(half, (j, i, 0), four[i])


@inlined
def _padded(image: np.ndarray, row: int, column: int, channel: int) -> Any:
    is_inside = 0 <= row < image.shape[0] and 0 <= column < image.shape[1]
    return load(image, (row, column, channel)) if is_inside else zeros(image)


@inlined
def _six(array: np.ndarray, first: int, step: int, row: int, lane: int) -> tuple[Any, ...]:
    return (
        load(array, (first, row, lane)),
        load(array, (first + step, row, lane)),
        load(array, (first + 2 * step, row, lane)),
        load(array, (first + 3 * step, row, lane)),
        load(array, (first + 4 * step, row, lane)),
        load(array, (first + 5 * step, row, lane)),
    )


@inlined
def _forth(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> tuple[Any, ...]:
    p, q, r, s = e - 4 * c, d - 4 * b, e - c, d - b
    return 4 * (a - c) + r, p + q, p - q, r + 2 * s, r - 2 * s, (f - d) - 4 * s


@inlined
def _back(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> tuple[Any, ...]:
    p, q, r, s = b + c, b - c, d + e, d - e
    return a + p + r, q + 2 * s, p + 4 * r, q + 8 * s + f


@inlined
def _silu(value: Any) -> Any:
    return value / (1 + exp2(larger(smaller(-_LOG2_E * value, 100), -100)))
