"""The cone beam's separable footprints in plain torch, for any device."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from lpn_pipeline.ct.operators.cone.geometry import ConeGeometry
from lpn_pipeline.ct.operators.sweeps import NEAREST

#: The most numbers in one intermediate array, unless a single view needs more.
_BATCH = 2**24
#: Indices, each with its weight.
Taps = list[tuple[Tensor, Tensor]]


class PlainKernel:
    """The sums of `Kernel`, for real (..., slices, height, width) and (..., views, rows, bins)."""

    def __init__(self, geometry: ConeGeometry, for_fdk: bool = False) -> None:
        self._geometry, self._for_fdk = geometry, for_fdk

    def project(self, volumes: Tensor) -> Tensor:
        views, rows, bins = self._geometry.projections_shape
        columns = volumes.reshape(-1, self._geometry.slices, math.prod(volumes.shape[-2:])).mT
        frames = volumes.new_zeros(len(columns), views * bins, rows)
        for hits, magnifications in self._shadows(volumes):
            repeated = columns[:, None].expand(-1, len(magnifications), -1, -1)
            overlaps = self._overlaps(magnifications, of_rows=True)
            shadows = _resampled(repeated, overlaps).flatten(1, 2)
            for index, share in hits:
                frames.index_add_(1, index, share * shadows)
        return frames.view(*volumes.shape[:-3], views, bins, rows).mT.contiguous()

    def back_project(self, projections: Tensor) -> Tensor:
        views, rows, bins = self._geometry.projections_shape
        slices, height, width = shape = self._geometry.volume_shape
        frames = projections.mT.reshape(-1, views * bins, rows)
        columns = projections.new_zeros(len(frames), height * width, slices)
        for hits, magnifications in self._shadows(projections):
            blended = torch.stack([share * frames.index_select(1, index) for index, share in hits])
            seen = blended.sum(0).unflatten(1, magnifications.shape[:2])
            columns += _resampled(seen, self._overlaps(magnifications, of_rows=False)).sum(1)
        return columns.mT.reshape(*projections.shape[:-3], *shape).contiguous()

    def _shadows(self, like: Tensor) -> Iterator[tuple[Taps, Tensor]]:
        """For a few views at a time: each column's bins, and the rows that its voxels shade."""
        geometry, fan = self._geometry, self._geometry.fan
        y, x = (torch.arange(n).to(like) - (n - 1) / 2 for n in fan.shape)
        y, x = (each.flatten() for each in torch.meshgrid(y, x, indexing="ij"))
        radians = torch.tensor(fan.degrees, dtype=torch.float64).deg2rad()[:, None]
        nearest = NEAREST * geometry.distance
        step = max(_BATCH // (len(x) * max(geometry.slices, geometry.rows)), 1)
        for first in range(0, len(radians), step):
            cos, sin = (f(radians[first : first + step]).to(like) for f in (torch.cos, torch.sin))
            s, past = x * cos + y * sin, (geometry.distance - x * sin + y * cos).clamp(min=nearest)
            rate = fan.focal_bins / past**2
            across, down = rate * (past * cos + s * sin).abs(), rate * (past * sin - s * cos).abs()
            edges = fan.bins / 2 + fan.offset + rate * past * s - (across + down) / 2
            magnifications = geometry.rows_per_slice * geometry.distance / past
            weights = rate * torch.hypot(s, past) * (past > nearest)
            weights = weights**2 / magnifications if self._for_fdk else weights
            starts = fan.bins * torch.arange(first, first + len(cos), device=like.device)[:, None]
            hits = [
                ((starts + index).flatten(), (weights * share).view(-1, 1))
                for index, share in _bins_under(edges, across, down, fan.bins)
            ]
            yield hits, magnifications[..., None]

    def _overlaps(self, magnifications: Tensor, of_rows: bool) -> Iterator[tuple[Tensor, Tensor]]:
        """The slices that each row overlaps, or the rows that each slice does, measured in rows."""
        geometry = self._geometry
        ends = (geometry.rows, geometry.central_row), (geometry.slices, geometry.central_slice)
        (count, own), (length, other) = ends if of_rows else ends[::-1]
        widths = 1 / magnifications if of_rows else magnifications
        low = other + 0.5 + widths * (torch.arange(count).to(widths) - own - 0.5)
        high, low = (low + widths).clamp(0, length), low.clamp(0, length)
        for step in range(min(math.ceil(widths.max().item()) + 1, length)):
            cell = low.floor() + step
            share = (high - cell).clamp(0, 1) - (low - cell).clamp(0, 1)
            yield cell.clamp(max=length - 1).long(), share * magnifications if of_rows else share


def _resampled(lines: Tensor, overlaps: Iterator[tuple[Tensor, Tensor]]) -> Tensor:
    total = lines.new_zeros(())
    for index, share in overlaps:
        total = total + share * lines.gather(-1, index.expand(len(lines), *index.shape))
    return total


def _bins_under(edges: Tensor, across: Tensor, down: Tensor, bins: int) -> Taps:
    """The bins that trapezoids cover from their first edges on, with the share that each takes."""
    long, short = torch.maximum(across, down), torch.minimum(across, down)

    def covered(upto: Tensor) -> Tensor:
        rising, onward, falling = (
            torch.minimum((upto - edges - skipped).clamp(min=0), most)
            for skipped, most in ((0, short), (short, long), (long, short))
        )
        bend = (rising - falling) * (rising + falling) / (2 * short).clamp(min=1e-30)
        return (onward + bend) / long

    first = edges.floor().clamp(0, bins)
    most = ((edges + long + short).ceil().clamp(0, bins) - first).max().item()
    hits = (first + step for step in range(max(int(most), 1)))
    return [
        (hit.clamp(max=bins - 1).long(), (covered(hit + 1) - covered(hit)) * (hit < bins))
        for hit in hits
    ]
