"""The cone-beam operator, with Feldkamp's method as its start."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.operators.cone.geometry import ConeGeometry
from lpn_pipeline.ct.operators.cone.kernel import Kernel
from lpn_pipeline.ct.operators.cone.plain import PlainKernel
from lpn_pipeline.ct.operators.fbp import RampFilter
from lpn_pipeline.ct.operators.planes import PlaneMaps
from lpn_pipeline.ct.operators.roll import cubic_taps
from lpn_pipeline.errors import require
from lpn_pipeline.operators.base import LinearOperator

#: How many samples are filtered at once. The filter's padding takes several times their room.
_FILTERED_AT_ONCE = 2**20


class ConeProjector(LinearOperator):
    """Maps (..., slices, height, width) to line integrals (..., views, rows, bins).

    A rolled detector is interpolated from an upright one that holds it.
    """

    #: It mixes three, but the frequencies that it misses change with the height. A preconditioner
    #: from one height's 3-D spectrum oversteps at the others, so that of a plane serves better.
    axes = 2

    @torch.inference_mode(False)
    def __init__(self, geometry: ConeGeometry) -> None:
        self.geometry = geometry
        self.upright = geometry.upright() if geometry.tilt else geometry
        self._rolling = _Interpolation(self.upright, geometry) if geometry.tilt else None
        self._shadows = _Shadows(self.upright)
        self._lengths = torch.from_numpy(geometry.fan.pixel_size * self.upright.slants())

    def forward(self, image: Tensor) -> Tensor:
        _require_shape("volumes", image, self.geometry.volume_shape)
        projections = self.project_upright(image)
        return self._rolling.forward(projections) if self._rolling else projections

    def adjoint(self, measurement: Tensor) -> Tensor:
        _require_shape("projections", measurement, self.geometry.projections_shape)
        upright = self._rolling.adjoint(measurement) if self._rolling else measurement
        return self.back_project_upright(upright)

    def project_upright(self, volumes: Tensor) -> Tensor:
        sums = self._shadows.project(volumes)
        return sums.mul_(self._lengths.to(sums))

    def back_project_upright(self, projections: Tensor) -> Tensor:
        return self._shadows.back_project(projections * self._lengths.to(projections))

    def start(self, measurement: Tensor) -> Tensor:
        """FDK (Feldkamp, Davis and Kress 1984), with the fan's weights for lines measured twice."""
        _require_shape("projections", measurement, self.geometry.projections_shape)
        return self._feldkamp(measurement)

    @cached_property
    @torch.inference_mode(False)
    def _feldkamp(self) -> "_Feldkamp":
        return _Feldkamp(self.geometry)


class _Feldkamp:
    """The first and last rows stand in for those past the detector, as suits a long object."""

    def __init__(self, geometry: ConeGeometry) -> None:
        upright, fan = replace(geometry, tilt=0.0), geometry.fan
        self._unrolling = _Interpolation(geometry, upright) if geometry.tilt else None
        # The filter's negative tails must reach the corners too, or those would start far too high.
        diagonal = math.ceil(math.hypot(*fan.shape))
        self._ramp = RampFilter(replace(fan, shape=(diagonal, diagonal)))
        wide, (before, after) = replace(self._ramp.geometry, shape=fan.shape), upright.unseen_rows()
        scale = geometry.distance / fan.focal_bins / fan.pixel_size
        self._weights = torch.from_numpy(scale / upright.slants())
        self._rows = torch.arange(-before, geometry.rows + after).clamp(0, geometry.rows - 1)
        filtered = replace(upright.with_more_rows(before, after), fan=wide)
        self._shadows = _Shadows(filtered, for_fdk=True)

    def __call__(self, projections: Tensor) -> Tensor:
        if self._unrolling:
            projections = self._unrolling.forward(projections)
        *batch, views, _, bins = projections.shape
        weights = self._weights.to(projections)
        filtered = projections.new_empty(*batch, views, len(self._rows), self._ramp.geometry.bins)
        step = max(_FILTERED_AT_ONCE // (views * bins), 1)
        for first in range(0, len(self._rows), step):
            rows = self._rows[first : first + step].to(projections.device)
            sinograms = (projections.index_select(-2, rows) * weights[rows]).transpose(-3, -2)
            filtered[..., first : first + step, :] = self._ramp(sinograms).transpose(-3, -2)
        return self._shadows.back_project(filtered)


class _Shadows:
    """The compiled kernel on the CPU, and plain torch on any other device."""

    def __init__(self, geometry: ConeGeometry, for_fdk: bool = False) -> None:
        kernel, shapes = (
            Kernel(geometry, for_fdk),
            (geometry.volume_shape, geometry.projections_shape),
        )
        self._compiled = PlaneMaps(kernel.project, kernel.back_project, *shapes)
        self._plain = PlainKernel(geometry, for_fdk)

    def project(self, volumes: Tensor) -> Tensor:
        return (self._compiled.forward if volumes.is_cpu else self._plain.project)(volumes)

    def back_project(self, projections: Tensor) -> Tensor:
        apply = self._compiled.adjoint if projections.is_cpu else self._plain.back_project
        return apply(projections)


class _Interpolation:
    """From one detector's frames to another's, which differs from it by its roll and its size."""

    def __init__(self, source: ConeGeometry, target: ConeGeometry) -> None:
        self._shapes = source.projections_shape[1:], target.projections_shape[1:]
        roll = target.roll._replace(degrees=source.tilt - target.tilt)
        rows, bins = roll.places(np.arange(target.rows), np.arange(target.fan.bins))
        rows, bins = rows + source.roll.row - roll.row, bins + source.roll.bin - roll.bin
        self._taps = [
            (torch.from_numpy(row * source.fan.bins + column), torch.from_numpy(down * across))
            for row, down in cubic_taps(rows.ravel(), source.rows)
            for column, across in cubic_taps(bins.ravel(), source.fan.bins)
        ]

    def forward(self, frames: Tensor) -> Tensor:
        pixels = _by_pixel(frames)
        result = pixels.new_zeros(len(self._taps[0][0]), pixels.shape[1])
        for index, weight in self._taps:
            result.addcmul_(
                pixels.index_select(0, index.to(frames.device)), weight.to(frames)[:, None]
            )
        return result.T.contiguous().view(*frames.shape[:-2], *self._shapes[1])

    def adjoint(self, frames: Tensor) -> Tensor:
        pixels, (rows, bins) = _by_pixel(frames), self._shapes[0]
        result = pixels.new_zeros(rows * bins, pixels.shape[1])
        for index, weight in self._taps:
            result.index_add_(0, index.to(frames.device), pixels * weight.to(frames)[:, None])
        return result.T.contiguous().view(*frames.shape[:-2], rows, bins)


def _by_pixel(frames: Tensor) -> Tensor:
    """As (pixels, frames), so that each tap moves whole lines of memory."""
    return frames.reshape(-1, frames.shape[-2] * frames.shape[-1]).T.contiguous()


def _require_shape(subject: str, tensor: Tensor, shape: tuple[int, ...]) -> None:
    require(
        tensor.shape[-3:] == shape,
        f"This cone beam takes {subject} whose last axes are {shape}, but got the shape "
        f"{tuple(tensor.shape)}. Reorder the axes, or build the operator for this shape.",
    )
