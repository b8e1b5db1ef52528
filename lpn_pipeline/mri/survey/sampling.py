"""Which points of measured k-space were acquired. Masks are boolean, (rows, columns)."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri import limits

Region = tuple[slice, slice]


def has_measured_zeros(slices: list[Tensor]) -> bool:
    """Whether the zeros within acquired lines are samples, as in data rounded to integers.

    Rounding leaves more samples with one part that is not zero than with none. Skipping does not.
    """
    zeros, allowed = 0, 0.0
    for kspace in slices:
        parts = (kspace.real != 0).sum(0) + (kspace.imag != 0).sum(0)
        zeros += int(_gaps_in_lines(parts > 0).sum())
        allowed += max(int((parts == 1).sum()), limits.STRAY_ZEROS * int((parts > 0).sum()), 1)
    return 0 < zeros <= allowed


def measured_points(kspace: Tensor, with_zeros: bool) -> Tensor:
    """The points that are not zero in every coil, and if asked the faint zeros between them."""
    magnitude = kspace.abs().amax(0)
    held = magnitude != 0
    if not with_zeros:
        return held
    nearby = torch.nn.functional.max_pool2d(magnitude[None], 3, 1, 1)[0]
    is_faint = nearby <= limits.BRIGHT_NEIGHBOUR * magnitude[held].median()
    return held | (_gaps_in_lines(held) & is_faint)


def _gaps_in_lines(held: Tensor) -> Tensor:
    return held.any(1, keepdim=True) & held.any(0) & ~held


def as_plane(given: Tensor, shape: torch.Size, phase_axis: int | None) -> Tensor:
    """A user's lines or points as a plane. Lines that fit either axis take the phase axis."""
    mask = given.cpu() != 0
    if mask.shape[-2:] in ((shape[0], 1), (1, shape[1])) and phase_axis is None:
        phase_axis = int(mask.shape[-1] > 1)
    mask = mask.squeeze()
    axes = (1, 0) if phase_axis is None else (phase_axis,)
    for axis in axes:
        if mask.shape == (shape[axis],):
            return mask.unsqueeze(1 - axis).expand(shape)
    require(
        mask.shape == shape,
        f"problem.mask has shape {tuple(given.shape)}, which does not fit k-space of "
        f"{shape[0]} × {shape[1]}. Give that shape, or one value for each of the "
        f"{shape[axes[0]]} lines along axis {axes[0]} (scan.phase_axis).",
    )
    return mask


def acquired_region(sampled: Tensor, columns: slice | None) -> Region:
    """All but the zero padding: margins far wider than any gap between acquired lines."""
    spans = []
    for lines in sampled.any(1), sampled.any(0):
        held = lines.nonzero()[:, 0].tolist()
        widest_gap = max((after - before - 1 for before, after in pairwise(held)), default=0)
        first, stop = held[0], held[-1] + 1
        padded_before, padded_after = first > 2 * widest_gap, len(lines) - stop > 2 * widest_gap
        spans.append(slice(first if padded_before else 0, stop if padded_after else len(lines)))
    return spans[0], columns or spans[1]


def acceleration(mask: Tensor, region: Region) -> float:
    return mask[region].numel() / int(mask[region].sum())


def describe(mask: Tensor, region: Region) -> str:
    axis = skipping_axis(mask, region)
    kind = "2-D" if axis is None else f"1-D along axis {axis}"
    text = (
        "fully sampled" if mask[region].all() else f"{kind}, R = {acceleration(mask, region):.2f}"
    )
    rows, columns = extent(region)
    return text if mask.shape == (rows, columns) else f"{text}, zero-padded from {rows} × {columns}"


def skipping_axis(mask: Tensor, region: Region) -> int | None:
    """The axis along which whole lines are left out, if nothing else is."""
    inside = mask[region]
    if inside.all():
        return None
    return next((axis for axis in (0, 1) if is_constant(inside, 1 - axis)), None)


def is_constant(mask: Tensor, axis: int) -> bool:
    return mask.any(axis).equal(mask.all(axis))


def calibration_region(mask: Tensor) -> Region:
    """The fully sampled rectangle that grows from the centre, each side in turn. May be empty."""
    row, column = (length // 2 for length in mask.shape)
    if not mask[row, column]:
        return slice(row, row), slice(column, column)
    points = torch.nn.functional.pad(mask != 0, (1, 1, 1, 1)).numpy(force=True)
    rows, columns = ([line.tobytes() for line in lines] for lines in (points, points.T))
    top, bottom, left, right = row + 1, row + 2, column + 1, column + 2
    before = None
    while before != (before := (top, bottom, left, right)):
        top -= 0 not in rows[top - 1][left:right]
        bottom += 0 not in rows[bottom][left:right]
        left -= 0 not in columns[left - 1][top:bottom]
        right += 0 not in columns[right][top:bottom]
    return slice(top - 1, bottom - 1), slice(left - 1, right - 1)


def central_square(shape: Sequence[int], side: int) -> Region:
    rows, columns = (slice(max(n // 2 - side // 2, 0), n // 2 - side // 2 + side) for n in shape)
    return rows, columns


def overlap(first: Region, second: Region) -> Region:
    rows, columns = (
        slice(max(one.start, other.start), min(one.stop, other.stop))
        for one, other in zip(first, second, strict=True)
    )
    return rows, columns


def narrowed(region: Region, shape: Sequence[int], side: int) -> Region:
    return overlap(region, central_square(shape, side))


def extent(region: Region) -> tuple[int, int]:
    rows, columns = (max(span.stop - span.start, 0) for span in region)
    return rows, columns


def taper(region: Region, like: Tensor) -> Tensor:
    """A Hann window over the region, and zero around it. An axis taken whole needs none."""
    rows, columns = (
        torch.ones(length) if kept == length else torch.hann_window(kept + 1)[1:]
        for kept, length in zip(extent(region), like.shape[-2:], strict=True)
    )
    window = like.real.new_zeros(like.shape[-2:])
    window[region] = rows.outer(columns).to(window)
    return window
