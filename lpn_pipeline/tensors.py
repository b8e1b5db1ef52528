"""Arithmetic that treats a complex tensor as twice as many real numbers, on any device."""

import torch
from torch import Tensor
from torch.nn import functional

#: So few terms lose almost nothing when they are summed in float32.
_RUN = 256


def real_vector(tensor: Tensor) -> Tensor:
    return (torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor).flatten()


def is_plain(tensor: Tensor) -> bool:
    """Whether the compiled kernels can take it."""
    return tensor.is_cpu and tensor.dtype.to_real() == torch.float32 and not tensor.requires_grad


def widest(like: Tensor) -> torch.dtype:
    """float64, on the devices that are sure to have it. Apple's MPS has none."""
    return torch.float64 if like.is_cpu or like.is_cuda else like.dtype.to_real()


def products(first: Tensor, second: Tensor) -> Tensor:
    """Terms that add up to the real inner product, still on the device. `totals` adds them."""
    terms = real_vector(first) * real_vector(second)
    if len(terms) % _RUN:
        terms = functional.pad(terms, (0, -len(terms) % _RUN))
    return terms.view(-1, _RUN).sum(1)


def totals(*tensors: Tensor) -> list[float]:
    """The sum of each in float64, for one wait: a GPU falls idle whenever a number is read."""
    if not all(tensor.is_cpu for tensor in tensors):
        joined = torch.cat([tensor.flatten() for tensor in tensors]).cpu()
        tensors = joined.split([tensor.numel() for tensor in tensors])
    return [tensor.sum(dtype=torch.float64).item() for tensor in tensors]


def dots(*pairs: tuple[Tensor, Tensor]) -> list[float]:
    return totals(*(products(*pair) for pair in pairs))


def dot(first: Tensor, second: Tensor) -> float:
    """The real inner product, summed in float64."""
    return dots((first, second))[0]


def norms(*tensors: Tensor) -> list[float]:
    return [square**0.5 for square in dots(*zip(tensors, tensors, strict=True))]


def norm(tensor: Tensor) -> float:
    return norms(tensor)[0]


def convolved(image: Tensor, gain: Tensor) -> Tensor:
    """Multiply each frequency by its gain: those of `rfft2`, or of `fft2` for a complex image."""
    if image.is_complex():
        return torch.fft.ifft2(gain * torch.fft.fft2(image))
    return torch.fft.irfft2(gain * torch.fft.rfft2(image), image.shape[-2:])


def along_depth(matrix: Tensor, volume: Tensor) -> Tensor:
    """Mix the slices of (..., depth, height, width) by a real matrix (new depth, depth)."""
    values = torch.view_as_real(volume.resolve_conj()) if volume.is_complex() else volume[..., None]
    mixed = (matrix @ values.flatten(-3)).unflatten(-1, values.shape[-3:])
    return torch.view_as_complex(mixed) if volume.is_complex() else mixed[..., 0]


def to_parts(planes: Tensor) -> Tensor:
    """Complex planes (n, 1, height, width) as real ones (n, 2, height, width)."""
    return torch.cat([planes.real, planes.imag], 1) if planes.is_complex() else planes


def from_parts(parts: Tensor) -> Tensor:
    return torch.complex(*parts.chunk(2, 1)) if parts.shape[1] == 2 else parts


def squared_magnitude(tensor: Tensor) -> Tensor:
    return tensor.real.square() + tensor.imag.square() if tensor.is_complex() else tensor.square()
