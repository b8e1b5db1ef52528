"""Simulated noise."""

import torch
from torch import Tensor

#: The automatic weight grows without limit as the noise vanishes, so it assumes at least this.
LOWEST_RELATIVE_NOISE = 1e-4


def gaussian_like(tensor: Tensor, seed: int) -> Tensor:
    """Gaussian noise of unit variance, with the same numbers on any device and in any precision."""
    dtype = torch.complex64 if tensor.is_complex() else torch.float32
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(tensor.shape, generator=generator, dtype=dtype).to(tensor)
