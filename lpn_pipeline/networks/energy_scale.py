"""One scale of the energy network: Σ_pixels Σ_j a_j h_j((V c²)_j), with c = Wx.

h(s) = ((1 + s)^e − 1)/e is concave with 0 < h' ≤ 1, so the Hessian is at most
2 Σ_k (aᵀV)_k W_kᵀW_k, a convolution.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from lpn_pipeline.networks.resampling import mirror, mirror_adjoint
from lpn_pipeline.tensors import is_plain, widest

ORIENTATIONS = 4
LOG_RANGE = 20.0  # keeps float32 finite for any weights
LOWEST_EXPONENT, HIGHEST_EXPONENT = 0.05, 0.95
STARTING_THRESHOLD = 0.005


@dataclass(frozen=True)
class ScaleWeights:
    """W, V, a and e. Filters that are even under a half turn come first, then the odd ones."""

    filters: Tensor
    pooling: Tensor
    amplitudes: Tensor
    exponents: Tensor

    def spectrum(self, rows: Tensor, columns: Tensor) -> Tensor:
        """The Hessian's bound on a grid of frequencies, in radians per pixel."""
        size = self.filters.shape[-1]
        power = torch.fft.rfft2(self.filters, (2 * size - 1,) * 2)
        power = power.real.square() + power.imag.square()
        weighted = torch.einsum("k,kij->ij", 2 * self.amplitudes @ self.pooling, power)
        kernel = torch.fft.fftshift(torch.fft.irfft2(weighted, (2 * size - 1,) * 2))
        lags = torch.arange(1 - size, size).to(kernel)
        # The bank is closed under flips, so the sines cancel.
        return torch.cos(rows[:, None] * lags) @ kernel @ torch.cos(lags[:, None] * columns)

    def bound(self) -> Tensor:
        """The spectrum's maximum over all frequencies, not only those of a grid."""
        degree, steps = self.filters.shape[-1] - 1, 12 * self.filters.shape[-1]
        grid = torch.linspace(0, math.pi, steps + 1).to(self.filters)
        # Between grid points a cosine polynomial can exceed them by at most this, per axis.
        overshoot = 1 / math.cos(degree * math.pi / (2 * steps))
        return self.spectrum(grid, grid).max() * overshoot**2

    def with_grain(self, grain: float) -> "ScaleWeights":
        """The same energy with grain² added to each squared response, less its value at zero."""
        bases = 1 + grain**2 * self.pooling[:, 1:].sum(1)
        amplitudes = self.amplitudes * bases**self.exponents
        return ScaleWeights(self.filters, self.pooling / bases[:, None], amplitudes, self.exponents)

    def evaluate(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """The energy of (n, parts, height, width) images, and its gradient."""
        fusable = is_plain(image) and not self.filters.requires_grad
        return self.fused(image) if fusable else self.plain(image)

    def gradient(self, image: Tensor) -> Tensor:
        """The gradient alone. It is faster in training, and differentiable once."""
        if not image.is_cpu or image.dtype != torch.float32:
            return self.plain(image)[1]
        weights = self.filters, self.pooling, self.amplitudes, self.exponents
        return _FusedGradient.apply(self, image, *weights)

    def plain(self, image: Tensor) -> tuple[Tensor, Tensor]:
        margin = self.filters.shape[-1] // 2
        padded = mirror(image, margin)
        filters, exponents = self.filters[:, None], self.exponents[:, None]
        responses = functional.conv2d(padded.flatten(0, 1)[:, None], filters)
        by_part = responses.reshape(*padded.shape[:2], len(filters), -1)
        bases = 1 + self.pooling @ by_part.square().sum(1)
        slopes = torch.exp((exponents - 1) * bases.log())
        energies = (self.amplitudes / self.exponents) @ (slopes * bases - 1)
        gains = (2 * self.pooling.T * self.amplitudes) @ slopes
        shrunk = (by_part * gains[:, None]).reshape(responses.shape)
        gradient = functional.conv_transpose2d(shrunk, filters).view(padded.shape)
        return energies.sum(1, dtype=widest(image)), mirror_adjoint(gradient, margin)

    def fused(self, image: Tensor) -> tuple[Tensor, Tensor]:
        from lpn_pipeline.networks.kernels import energy_forward

        value, gradient = energy_forward.evaluate(
            image.numpy(force=True), self.filters.shape[-1], self._packed
        )
        return torch.from_numpy(value), torch.from_numpy(gradient)

    @cached_property
    def _packed(self) -> tuple[np.ndarray, ...]:
        from lpn_pipeline.networks.kernels import energy_forward

        return energy_forward.pack(*self._arrays())

    @cached_property
    def _packed_for_backward(self) -> tuple[np.ndarray, ...]:
        from lpn_pipeline.networks.kernels import energy_backward

        return energy_backward.pack(*self._arrays())

    def _arrays(self) -> list[np.ndarray]:
        weights = self.filters, self.pooling, self.amplitudes, self.exponents
        return [weight.numpy(force=True) for weight in weights]


class _FusedGradient(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, scale: ScaleWeights, image: Tensor, *weights: Tensor) -> Tensor:
        context.scale = scale
        context.save_for_backward(image)
        return scale.fused(image)[1]

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, incoming: Tensor) -> tuple[Tensor | None, ...]:
        from lpn_pipeline.networks.kernels import energy_backward

        size = context.scale.filters.shape[-1]
        padded = mirror(torch.cat([*context.saved_tensors, incoming], 1), size // 2)
        is_trained = any(context.needs_input_grad[2:])
        gradients = energy_backward.backward(
            padded.numpy(), size, context.scale._packed_for_backward, is_trained
        )
        to_padded, *to_weights = map(torch.from_numpy, gradients)
        return None, mirror_adjoint(to_padded, size // 2), *to_weights


class EnergyScale(nn.Module):
    """One scale's free parameters. Whatever their values, calling it gives valid weights.

    Each learned filter is used in four orientations, and the other weights are shared to match,
    so flipping or transposing an image leaves its energy unchanged. One more, fixed, filter
    takes the local mean: it lets the energies tell air from tissue. Without `zero_mean`, for the
    differences between slices, the mean counts as much as any detail.
    """

    basis: Tensor
    parity: Tensor

    def __init__(self, width: int, size: int, amplitude: float, zero_mean: bool = True) -> None:
        super().__init__()
        families = width // ORIENTATIONS
        order = torch.arange(size)
        basis = functional.normalize(torch.cos(order[:, None] * (order + 0.5) * math.pi / size))
        odd = (order[:, None] + order) % 2
        parity = torch.stack([1 - odd, odd]).repeat_interleave(families // 2, 0).float()
        if zero_mean:
            parity[:, 0, 0] = 0
        self.register_buffer("basis", basis, persistent=False)
        self.register_buffer("parity", parity, persistent=False)

        frequency, angle = _starting_waves(families // 2)
        coefficients = basis @ _gabor_pairs(frequency, angle, size) @ basis.T
        coefficients /= coefficients.norm(dim=(1, 2), keepdim=True)
        self.dct = nn.Parameter(coefficients * parity)
        pooling = torch.full((families, families, ORIENTATIONS), 0.1 / width)
        pooling[..., 0] += torch.eye(families)
        self.log_pooling = nn.Parameter(torch.log(pooling / STARTING_THRESHOLD**2))
        self.log_mean_pooling = nn.Parameter(torch.full((families,), 2.0 if zero_mean else 9.0))
        self.log_amplitudes = nn.Parameter(
            torch.log(amplitude / width * (frequency.repeat(2) / 2) ** 1.5)
        )
        self.exponent_logits = nn.Parameter(torch.full((families,), -1.0))

    def forward(self) -> ScaleWeights:
        learned = functional.normalize((self.dct * self.parity).flatten(1)).view_as(self.dct)
        learned = self.basis.T @ learned @ self.basis
        turned = [learned, learned.flip(-1), learned.mT, learned.mT.flip(-1)]
        mean = functional.pad(learned.new_tensor([1, 2, 1]) / 4, (len(self.basis) // 2 - 1,) * 2)
        filters = torch.cat([mean.outer(mean)[None], torch.stack(turned, 1).flatten(0, 1)])

        # Up to sign, the four orientations compose like the bits of their index under XOR.
        index = torch.arange(ORIENTATIONS, device=learned.device)
        pooling = _positive(self.log_pooling)[..., index[:, None] ^ index]
        pooling = pooling.transpose(1, 2).reshape(len(filters) - 1, -1)
        span = HIGHEST_EXPONENT - LOWEST_EXPONENT
        mean_pooling, amplitudes, exponents = (
            shared.repeat_interleave(ORIENTATIONS)
            for shared in (
                _positive(self.log_mean_pooling),
                _positive(self.log_amplitudes),
                LOWEST_EXPONENT + span * self.exponent_logits.sigmoid(),
            )
        )
        pooling = torch.cat([mean_pooling[:, None], pooling], 1)
        return ScaleWeights(filters, pooling, amplitudes, exponents)


def _positive(logarithm: Tensor) -> Tensor:
    return logarithm.clamp(-LOG_RANGE, LOG_RANGE).exp()


def _starting_waves(count: int) -> tuple[Tensor, Tensor]:
    """Frequencies up to the spectrum's corner, and angles between 0° and 45°."""
    index = torch.arange(count)
    frequency = 0.7 + 3.4 * (index + 0.5) / count
    share = torch.where(frequency > 3.5, 1, (0.5 + 0.618 * index) % 1)
    return frequency, math.pi / 4 * share.clamp(0.2, 0.9)


def _gabor_pairs(frequency: Tensor, angle: Tensor, size: int) -> Tensor:
    """Cosine waves, then sine waves, under a Gaussian window."""
    frequency, angle = frequency[:, None, None], angle[:, None, None]
    offset = torch.arange(size) - size // 2
    phase = frequency * (offset * angle.cos() + offset[:, None] * angle.sin())
    window = torch.exp(-(offset**2 + offset[:, None] ** 2) / (2 * (0.7 + 0.9 / frequency) ** 2))
    cosine = window * phase.cos()
    cosine = cosine - window * cosine.sum((1, 2), keepdim=True) / window.sum((1, 2), keepdim=True)
    return torch.cat([cosine, window * phase.sin()])
