"""deepinv's linear physics as operators. Nothing here imports deepinv: its user already has."""

import sys
from typing import Any

import torch
from torch import Tensor

from lpn_pipeline.errors import require


def is_physics(operator: object) -> bool:
    library = sys.modules.get("deepinv.physics")
    return library is not None and isinstance(operator, library.Physics)


def as_complex(channels: Tensor) -> Tensor:
    """A complex image from the two channels in which deepinv keeps its parts."""
    return torch.complex(channels[:, :1], channels[:, 1:])


def as_channels(image: Tensor) -> Tensor:
    return torch.cat([image.real, image.imag], 1)


class PhysicsOperator:
    """A physics as an operator, through `A` and `A_adjoint`, since its `forward` adds noise.

    MR images are complex on this side, and the parts of a stacked measurement are one vector.
    """

    def __init__(self, physics: Any, measurement: Any) -> None:
        library = sys.modules["deepinv"]
        require(
            isinstance(physics, library.physics.LinearPhysics),
            f"{type(physics).__name__} is not linear, which the solvers need. "
            "Give one of deepinv's LinearPhysics.",
        )
        self._physics, self._stack = physics, library.utils.TensorList
        is_stacked = isinstance(measurement, self._stack)
        self._shapes = [part.shape for part in measurement] if is_stacked else None
        self.measurement = self._joined(measurement)
        self.is_mri = any(isinstance(part, library.utils.MRIMixin) for part in physics.modules())

    def noise_std(self) -> float | None:
        """The level of its noise model, if that is Gaussian and the same everywhere."""
        noise = self._physics.noise_model
        if type(noise) is not sys.modules["deepinv.physics"].GaussianNoise:
            return None
        levels = torch.as_tensor(noise.sigma).unique()
        return (levels.item() or None) if len(levels) == 1 else None

    def forward(self, image: Tensor) -> Tensor:
        return self._joined(self._physics.A(self.to_deepinv(image)))

    def adjoint(self, measurement: Tensor) -> Tensor:
        if self._shapes:
            parts = zip(
                measurement.split([s.numel() for s in self._shapes]), self._shapes, strict=True
            )
            measurement = self._stack([part.view(shape) for part, shape in parts])
        return self.from_deepinv(self._physics.A_adjoint(measurement))

    def from_deepinv(self, image: Tensor) -> Tensor:
        return as_complex(image) if self.is_mri else image

    def to_deepinv(self, image: Tensor) -> Tensor:
        return as_channels(image) if self.is_mri else image

    def _joined(self, measurement: Any) -> Any:
        return torch.cat([part.flatten() for part in measurement]) if self._shapes else measurement
