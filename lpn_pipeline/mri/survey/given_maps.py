"""Coil maps from the user's file: which of its axes is which."""

from itertools import product

import torch
from torch import Tensor
from torch.linalg import vecdot, vector_norm

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.mri.operators.cartesian import root_sum_of_squares

#: Slices (z), sets, coils, height and width: coils first, coils last, and then as BART has them.
_LAYOUTS = ("zschw", "zshwc", "hwcsz", "hwzcs", "zhwcs", "hzwcs", "sczhw", "schwz")
_MOST_SETS = 4


def maps_by_slice(
    stored: Tensor, counts: tuple[int, ...], coils: int, shapes: list[tuple[int, int]]
) -> Tensor:
    """(slices or 1, sets, coils, height, width), padded to the first of `shapes`.

    An axis with one of `counts` is that of the slices, unless its maps are orthogonal, as sets are.
    """
    require(
        stored.isfinite().all() and stored.any(),
        "problem.coil_maps is all zero or not finite. Check the file, or leave the key out.",
    )
    stored = stored.squeeze()
    fitting = []
    for (height, width), count, layout in product(shapes, dict.fromkeys((*counts, 1)), _LAYOUTS):
        sets = stored.numel() // (count * coils * height * width)
        sizes = dict(zip("zschw", (count, sets, coils, height, width), strict=True))
        shape = [sizes[letter] for letter in layout]
        if sets <= _MOST_SETS and [n for n in shape if n != 1] == list(stored.shape):
            fitting.append(stored.reshape(shape).permute([layout.index(a) for a in "zschw"]))
    if not fitting:
        height, width = shapes[0]
        each = f", or {counts[0]} of either" if counts[0] > 1 else ""
        raise InputError(
            f"problem.coil_maps has shape {tuple(stored.shape)}, which does not fit the scan. "
            f"Give {(coils, height, width)} or {(height, width, coils)}{each}, or leave the key "
            "out. For calibration lines, use scan.reference."
        )
    chosen = next((maps for maps in fitting if _are_sets(maps[len(maps) // 2])), fitting[0])
    return _padded_to(chosen, shapes[0])


def normalised(maps: Tensor) -> Tensor:
    """(sets, coils, height, width) of unit length at each pixel, so images are in RSS units."""
    require(maps.any(), "problem.coil_maps is all zero here. Check the file, or leave the key out.")
    maps = maps / maps.abs().max()
    return maps / root_sum_of_squares(maps).amax(0).clamp(min=1e-6)


def _padded_to(maps: Tensor, shape: tuple[int, int]) -> Tensor:
    """Maps of the cropped image are zero in the margins that the crop removes."""
    rows, columns = (want - have for want, have in zip(shape, maps.shape[-2:], strict=True))
    margins = columns // 2, columns - columns // 2, rows // 2, rows - rows // 2
    return torch.nn.functional.pad(maps, margins)


def _are_sets(maps: Tensor) -> bool:
    if len(maps) < 2:
        return False
    first, second = maps[:2] / maps.abs().max()
    lengths = vector_norm(first, dim=0) * vector_norm(second, dim=0)
    return bool(vecdot(first, second, dim=0).abs().sum() < 0.05 * lengths.sum())
