"""The dot-product test, for operators that come from outside."""

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.operators.base import LinearOperator
from lpn_pipeline.operators.wrapping import Wrapped
from lpn_pipeline.tensors import dot

#: Loose enough for a projector that interpolates in low precision.
TOLERANCE = 0.01


@torch.no_grad()
def require_adjoint(operator: LinearOperator, like: Tensor) -> None:
    """Refuse an operator unless ⟨Ax, Ax⟩ = ⟨x, A*Ax⟩. No trace would show a wrong adjoint."""
    generator = torch.Generator().manual_seed(0)
    image = torch.randn(like.shape, generator=generator, dtype=like.dtype).to(like.device)
    measurement = operator.forward(image)
    back = operator.adjoint(measurement)
    name = type(operator.given if isinstance(operator, Wrapped) else operator).__name__
    require(
        back.shape == image.shape,
        f"{name}.adjoint returns shape {tuple(back.shape)} for images of shape "
        f"{tuple(image.shape)}. Make it return the image's shape.",
    )
    energy, through_adjoint = dot(measurement, measurement), dot(image.to(back.dtype), back)
    require(
        abs(through_adjoint - energy) <= TOLERANCE * energy,
        f"{name}.adjoint is not the adjoint of its forward: ⟨x, A*Ax⟩ is {through_adjoint:.4g}, "
        f"but ‖Ax‖² is {energy:.4g}. Make it the exact transpose, with no filter or scaling.",
    )
