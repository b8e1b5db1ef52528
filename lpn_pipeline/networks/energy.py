"""The energy network: an LPN that parametrises its envelope g, at any image size.

g = (Σ_scales energy + b/2 ‖min(x, 0)‖²) / L + ε/2 ‖x‖². L is derived from the weights so that
∇²g ⪯ (1 − α)I, and ε gives the growth condition. docs/method.md has the proof.
"""

import copy
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from lpn_pipeline.errors import require
from lpn_pipeline.networks.energy_scale import LOG_RANGE, ORIENTATIONS, EnergyScale, ScaleWeights
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.resampling import HALVING_GAIN, halve, plus_halve_adjoint
from lpn_pipeline.precision import full_precision
from lpn_pipeline.tensors import from_parts, to_parts, widest

EPSILON = 1e-9
#: Roughly the share of pixels below zero, where the penalty adds curvature.
NEGATIVE_SHARE = 0.02
#: A network that learned from processed magnitudes would flatten a raw scan's faint texture.
COMPLEX_GRAIN = 0.02


class _Derived(NamedTuple):
    scales: list[ScaleWeights]
    complex_scales: list[ScaleWeights]
    negativity: Tensor
    normaliser: Tensor


class EnergyNetwork(LPN):
    """The default network: learned filters under learned concave potentials, at several scales.

    Args:
        width: The filters at each scale, a multiple of 8.
        kernel_size: Their side, which is odd.
        scales: How many times the image is seen, each at half the size of the last.
        alpha: α, the strong convexity of Ψ, in (0, 1).
        complex_images: Whether it is a prior of complex MR images, and so trains on such.
    """

    learning_rate_factors: ClassVar[dict[str, float]] = {
        "log_pooling": 8.0,
        "log_mean_pooling": 8.0,
        "log_amplitudes": 3.0,
        "exponent_logits": 3.0,
        "log_negativity": 5.0,
        "weight_law": 4.0,
        "law": 2.0,  # of a coupling
    }
    #: Near the best weight of the untrained network.
    first_weight_law = (0.8, 0.0, 0.0, 0.0)

    def __init__(
        self,
        width: int = 32,
        kernel_size: int = 9,
        scales: int = 2,
        alpha: float = 0.05,
        complex_images: bool = False,
    ) -> None:
        super().__init__(alpha, width=width, kernel_size=kernel_size, scales=scales)
        if complex_images:  # otherwise the settings stay those that earlier releases read
            self.settings["complex_images"] = self.complex_images = True
        require(
            width > 0 and width % 8 == 0,
            f"architecture.width={width} does not suit the energy network, whose filters come in "
            "four orientations and two parities. Use a multiple of 8.",
        )
        require(
            kernel_size >= 3 and kernel_size % 2 and scales >= 1,
            f"architecture.kernel_size={kernel_size} with architecture.scales={scales} is out of "
            "range. Use an odd size from 3, and at least one scale.",
        )
        self.scales = nn.ModuleList(
            EnergyScale(width, kernel_size, amplitude=0.05 * 0.2**level) for level in range(scales)
        )
        self.log_negativity = nn.Parameter(torch.tensor(8.5))
        self._cache: tuple[Tensor, _Derived] | None = None
        self._frozen: _Derived | None = None

    def evaluate_planes(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        derived = self._derived()
        below = derived.negativity / derived.normaliser * planes.clamp(max=0)
        pull = torch.add(below, planes, alpha=EPSILON)
        return _completed(derived.scales, derived.normaliser, planes, pull)

    def evaluate_complex_planes(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """g and ∇g with |c|² for c², so g ignores a global phase. There is no negative pixel."""
        derived = self._derived()
        parts = to_parts(planes)
        value, gradient = _completed(
            derived.complex_scales, derived.normaliser, parts, EPSILON * parts
        )
        return value, from_parts(gradient)

    def gradient_map(self) -> Callable[[Tensor], Tensor]:
        derived = self._derive()

        def gradient(image: Tensor) -> Tensor:
            planes = image.reshape(-1, 1, *image.shape[-2:])
            if image.is_complex():
                raw = from_parts(_pyramid_gradient(derived.complex_scales, to_parts(planes)))
            else:
                raw = _pyramid_gradient(derived.scales, planes)
                raw = raw + derived.negativity * planes.clamp(max=0)
            return raw.reshape(image.shape) / derived.normaliser + EPSILON * image

        return gradient

    @torch.no_grad()
    def frozen(self) -> "EnergyNetwork":
        """A view that never compares its weights with the cache, which waits for the device."""
        view = copy.copy(self)
        view._frozen = self._derived()
        return view

    def normaliser(self) -> Tensor:
        return self._derived().normaliser

    def filters(self) -> list[Tensor]:
        """The finest scale's learned filters, each in one of its orientations."""
        return list(self._derived().scales[0].filters[1::ORIENTATIONS].detach())

    def growth(self) -> float:
        return 1 - EPSILON

    def curvature(self, like: Tensor) -> Tensor:
        return self._curvature(like, NEGATIVE_SHARE)

    def largest_curvature(self, like: Tensor) -> Tensor:
        return self._curvature(like, 1.0)

    def _curvature(self, like: Tensor, negative_share: float) -> Tensor:
        derived, shape = self._derived(), like.shape[-2:]
        scales = derived.scales
        if like.is_complex():
            scales, negative_share = derived.complex_scales, 0
        rows, columns = (2 * math.pi * torch.fft.fftfreq(n).to(self.weight_law) for n in shape)
        total, gain = torch.zeros(shape).to(rows), torch.ones(shape).to(rows)
        for scale in scales:
            total = total + gain * scale.spectrum(rows, columns).clamp(min=0)
            gain = gain * HALVING_GAIN * torch.outer((rows / 2).cos(), (columns / 2).cos()) ** 6
            rows, columns = 2 * rows, 2 * columns
        return (total + negative_share * derived.negativity) / derived.normaliser

    def _derived(self) -> _Derived:
        """The weights and L that follow from the parameters, cached until one of those changes."""
        if self._frozen:
            return self._frozen
        own = [*self.scales.parameters(), self.log_negativity]
        if torch.is_grad_enabled() and any(weight.requires_grad for weight in own):
            return self._derive()
        values = nn.utils.parameters_to_vector(own)
        if self._cache is None or not _identical(self._cache[0], values):
            with torch.inference_mode(False), torch.no_grad(), full_precision():
                self._cache = values, self._derive()
        return self._cache[1]

    def _derive(self) -> _Derived:
        scales = [scale() for scale in self.scales]
        negativity = self.log_negativity.clamp(-LOG_RANGE, LOG_RANGE).exp()
        bound = sum(HALVING_GAIN**level * scale.bound() for level, scale in enumerate(scales))
        normaliser = (bound + negativity) / (1 - self.alpha - EPSILON)
        grainy = [s if self.complex_images else s.with_grain(COMPLEX_GRAIN) for s in scales]
        return _Derived(scales, grainy, negativity, normaliser)


def _pyramid(scales: list[ScaleWeights], image: Tensor) -> tuple[Tensor, Tensor]:
    value, gradient = scales[0].evaluate(image)
    if len(scales) == 1 or min(image.shape[-2:]) < 2:
        return value, gradient
    coarse_value, coarse_gradient = _pyramid(scales[1:], halve(image))
    return value + coarse_value, plus_halve_adjoint(gradient, coarse_gradient)


def _pyramid_gradient(scales: list[ScaleWeights], image: Tensor) -> Tensor:
    gradient = scales[0].gradient(image)
    if len(scales) == 1 or min(image.shape[-2:]) < 2:
        return gradient
    return plus_halve_adjoint(gradient, _pyramid_gradient(scales[1:], halve(image)))


def _completed(
    scales: list[ScaleWeights], normaliser: Tensor, image: Tensor, pull: Tensor
) -> tuple[Tensor, Tensor]:
    """g and ∇g, where `pull` is the gradient of the terms that are squares of the pixels."""
    value, gradient = _pyramid(scales, image)
    squares = (image * pull).sum(-1).sum((1, 2), dtype=widest(image))
    return value / normaliser + squares / 2, torch.addcdiv(pull, gradient, normaliser)


def _identical(first: Tensor, second: Tensor) -> bool:
    return (first.device, first.dtype) == (second.device, second.dtype) and first.equal(second)
