"""The projector for the CPU, where computing a weight is quicker than fetching it from memory."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.geometry import Geometry, ParallelBeam
from lpn_pipeline.ct.projectors import strip_kernel
from lpn_pipeline.ct.projectors.lanes import LANES
from lpn_pipeline.ct.projectors.symmetries import HALF_TURN, fold, shadow_steps

PlaneMap = Callable[[Tensor], Tensor]


class MatrixFreeProjector(ParallelBeam):
    """A view is the sum of two of the kernel's profiles: one for each half of the image."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        base, symmetry = fold(geometry)
        # The lower half is the upper half of the image turned over, on a mirrored detector.
        bins = np.arange(geometry.bins)
        axes = geometry.bins / 2 + np.array([geometry.offset, -geometry.offset])
        whole, fraction = np.divmod(axes, 1)
        from_axis = np.stack([bins, bins[::-1]]) - whole.astype(int)[:, None]
        lanes = np.stack([symmetry, symmetry ^ HALF_TURN])

        halves = np.stack(np.broadcast_arrays(base, fraction[:, None]), -1).reshape(-1, 2)
        distinct, profile_of = np.unique(halves, axis=0, return_inverse=True)
        radius = math.hypot(*geometry.shape) / 2 * geometry.pixel_size / geometry.bin_width
        middle = math.ceil(radius) + 4
        self._views = np.column_stack(
            [shadow_steps(geometry, distinct[:, 0]), middle + distinct[:, 1]]
        )
        self._length = 2 * middle + 1

        # Bins beyond the profile take its ends, which no shadow reaches.
        places = np.clip(middle + from_axis, 0, self._length - 1)[:, None]
        rows = profile_of.reshape(2, -1, 1) * self._length + places
        self._slots = torch.from_numpy(rows * LANES + lanes[..., None])
        self._scale = geometry.pixel_size**2 / geometry.bin_width

    def forward(self, image: Tensor) -> Tensor:
        shapes = self.geometry.shape, tuple(self._slots.shape[1:])
        return _LinearMap.apply(image, (self._project, self._back_project), shapes)

    def adjoint(self, measurement: Tensor) -> Tensor:
        shapes = tuple(self._slots.shape[1:]), self.geometry.shape
        return _LinearMap.apply(measurement, (self._back_project, self._project), shapes)

    def _project(self, image: Tensor) -> Tensor:
        profiles = strip_kernel.project(image, self._views, self._length)
        return self._scale * profiles.take(self._slots).sum(0)

    def _back_project(self, sinogram: Tensor) -> Tensor:
        profiles = sinogram.new_zeros(len(self._views), self._length, LANES)
        for slots in self._slots:
            profiles.view(-1).index_add_(0, slots.flatten(), self._scale * sinogram.flatten())
        return strip_kernel.back_project(profiles, self._views, self.geometry.shape)


class _LinearMap(torch.autograd.Function):
    """Applies the first of a pair of adjoint maps to every plane. The second is its gradient."""

    @staticmethod
    def forward(
        context: Any,
        tensor: Tensor,
        maps: tuple[PlaneMap, PlaneMap],
        shapes: tuple[tuple[int, ...], tuple[int, ...]],
    ) -> Tensor:
        context.adjoint = maps[::-1], shapes[::-1]
        dtype = torch.result_type(tensor, 1.0)
        result = tensor.new_empty(*tensor.shape[:-2], *shapes[1], dtype=dtype)
        planes = tensor.detach().reshape(-1, *shapes[0])
        for plane, target in zip(planes, result.view(-1, *shapes[1]), strict=True):
            target.copy_(_on_cpu(maps[0], plane))
        return result

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _LinearMap.apply(gradients[0], *context.adjoint), None, None


def _on_cpu(apply: PlaneMap, plane: Tensor) -> Tensor:
    if plane.is_complex():
        return torch.complex(_on_cpu(apply, plane.real), _on_cpu(apply, plane.imag))
    return apply(plane.to("cpu", torch.promote_types(plane.dtype, torch.float32)))
