"""Arithmetic that treats a complex tensor as twice as many real numbers."""

import torch
from torch import Tensor


def real_vector(tensor: Tensor) -> Tensor:
    return (torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor).flatten()


def dot(first: Tensor, second: Tensor) -> float:
    """The real inner product, summed in float64."""
    return (real_vector(first) * real_vector(second)).sum(dtype=torch.float64).item()


def norm(tensor: Tensor) -> float:
    return dot(tensor, tensor) ** 0.5


def squared_magnitude(tensor: Tensor) -> Tensor:
    return tensor.real.square() + tensor.imag.square() if tensor.is_complex() else tensor.square()
