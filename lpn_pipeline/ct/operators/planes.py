"""From a pair of adjoint maps of one real plane or volume on the CPU, to any tensor."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.ct.operators.base import Projector

PlaneMap = Callable[[Tensor], Tensor]


class PlaneMaps(NamedTuple):
    project: PlaneMap
    back_project: PlaneMap
    image_shape: tuple[int, ...]
    sinogram_shape: tuple[int, ...]

    def forward(self, image: Tensor) -> Tensor:
        return _LinearMap.apply(image, self[:2], self[2:])

    def adjoint(self, measurement: Tensor) -> Tensor:
        return _LinearMap.apply(measurement, self[:2][::-1], self[2:][::-1])


class PlaneProjector(Projector):
    maps: PlaneMaps

    def forward(self, image: Tensor) -> Tensor:
        return self.maps.forward(image)

    def adjoint(self, measurement: Tensor) -> Tensor:
        return self.maps.adjoint(measurement)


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
        result = tensor.new_empty(*tensor.shape[: -len(shapes[0])], *shapes[1], dtype=dtype)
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
