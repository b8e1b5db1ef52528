"""Denoising losses, and what the trainer asks of any loss."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.noise import gaussian_like

#: A user's own loss, from the result and the truth to a scalar.
Criterion = Callable[[Tensor, Tensor], Tensor]
#: Keeps a logarithm from chasing crops of empty air.
ERROR_FLOOR = 2e-5


def log_error(result: Tensor, clean: Tensor) -> Tensor:
    """The logarithm of the squared error, under which easy and hard problems count the same."""
    return ((result - clean).square().mean() + ERROR_FLOOR).log()


def scored(criterion: Criterion, result: Tensor, clean: Tensor) -> Tensor:
    """The criterion's value, of the magnitude of a complex result."""
    try:
        value = criterion(result.abs() if result.is_complex() else result, clean)
    except TypeError as error:
        raise InputError(f"The loss fails ({error}). Make it take (result, truth).") from error
    require(
        isinstance(value, Tensor)
        and value.numel() == 1
        and value.requires_grad >= result.requires_grad,
        "The loss gives no scalar that autograd can follow. Compute one with torch.",
    )
    return value.reshape(())


class Loss(ABC):
    trains_weight_law = False
    #: What validation scores, in dB.
    score_name = "PSNR"

    @abstractmethod
    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        """The mean loss of a batch, with one seed per image. `progress` runs from 0 to 1."""

    @abstractmethod
    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        """Return a degraded image, and what the network makes of it, for validation."""

    def set_weight_law(self, lpn: LPN) -> None:  # noqa: B027
        """Set a trained network's automatic weight, if this training implies one."""


@dataclass
class Denoising(Loss):
    """The squared error of removing Gaussian noise. A subclass has another penalty."""

    noise_std: float

    def penalty(self, error: Tensor, progress: float) -> Tensor:
        return error.square()

    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        return self.penalty(self.denoised(lpn, clean, seeds) - clean, progress).mean()

    def denoised(self, lpn: LPN, clean: Tensor, seeds: list[int]) -> Tensor:
        return lpn(clean + self.noise_std * torch.stack(list(map(gaussian_like, clean, seeds))))

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        noisy = clean + self.noise_std * gaussian_like(clean, seed)
        return noisy, lpn(noisy)

    def set_weight_law(self, lpn: LPN) -> None:
        lpn.assume_denoiser(self.noise_std)


@dataclass
class OwnDenoising(Denoising):
    criterion: Criterion

    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        return scored(self.criterion, self.denoised(lpn, clean, seeds), clean)


class AbsoluteError(Denoising):
    def penalty(self, error: Tensor, progress: float) -> Tensor:
        return error.abs()


@dataclass
class ProximalMatching(Denoising):
    """1 − exp(−‖f(z) − x‖²/s²), which tends to the MAP denoiser as s falls.

    s is given per pixel and in units of `noise_std`, so it suits any image size.
    """

    first_scale: float = 2.0
    last_scale: float = 0.5

    def penalty(self, error: Tensor, progress: float) -> Tensor:
        scale = self.noise_std * self.first_scale * (self.last_scale / self.first_scale) ** progress
        return -torch.expm1(-error.square().mean((1, 2, 3)) / scale**2)
