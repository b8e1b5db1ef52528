"""The prior of a volume: an LPN on each slice, and energies on the differences between slices.

G(x) = (Σ_k b_k g(x_k) + Σ_terms Σ_j a_j h((Mx)_j)) / L, where M mixes neighbouring slices, and L
is derived so that ∇²G ⪯ (1 − α)I. So G is an LPN's envelope too. docs/method.md has the proof.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import torch
from torch import Tensor

from lpn_pipeline.networks.coupling import STENCILS, Coupling
from lpn_pipeline.networks.energy_scale import LOG_RANGE, ScaleWeights
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.precision import full_precision
from lpn_pipeline.tensors import along_depth, from_parts, to_parts

#: g also sees the local mean and the sign, so a difference is moved to this level of grey.
PEDESTAL = 0.25
#: Between these distances, in pixels, the coupling fades to nothing.
FADE = 4.0, 7.0
#: The law was fitted no closer than this.
NEAREST = 0.3
#: For an LPN with no trained coupling: the differences' share of g, and their gain.
PLAIN = {"slices": (0.5, 1.0), "frames": (0.7, 2.0)}
#: So many are evaluated at once on the CPU, where the steps between then stay in the cache.
_CACHED_PIXELS = 2**19


class Links(NamedTuple):
    """What was measured of a volume's problem, from which the strengths follow."""

    #: "slices" or "frames".
    kind: str
    #: From each slice to the next, in pixels. A loop has one more, from the last to the first.
    distances: Tensor
    #: (slices, 4): those of each slice's automatic weight.
    descriptors: Tensor
    is_complex: bool = False

    @property
    def strengths(self) -> Tensor:
        """For each distance: 1 for close neighbours, and exactly 0 for far ones."""
        near, far = FADE
        share = ((far / self.distances).log() / math.log(far / near)).clamp(0, 1)
        return share**2 * (3 - 2 * share)

    @property
    def logarithms(self) -> Tensor:
        """Of the distances, within the range on which a coupling trains."""
        return self.distances.clamp(NEAREST, FADE[1]).log()


class _Learned(NamedTuple):
    """A trained energy, in the terms in which an LPN offers its own."""

    weights: ScaleWeights

    def evaluate(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        values, gradient = self.weights.evaluate(to_parts(planes))
        return values, from_parts(gradient)

    def gradient_map(self) -> Callable[[Tensor], Tensor]:
        return lambda planes: from_parts(self.weights.gradient(to_parts(planes)))

    def curvature(self, like: Tensor) -> Tensor:
        rows, columns = (
            math.tau * torch.fft.fftfreq(n).to(self.weights.filters) for n in like.shape[-2:]
        )
        return self.weights.spectrum(rows, columns).clamp(min=0)

    def largest_curvature(self, like: Tensor) -> Tensor:
        return self.curvature(like)


class _Term(NamedTuple):
    """Σ_j amplitudes_j · energy((mixing x)_j + pedestal). No mixing stands for the identity."""

    energy: LPN | _Learned
    #: The energy's Hessian is at most this times the identity.
    bound: Tensor | float
    amplitudes: Tensor
    mixing: Tensor | None = None
    pedestal: float = 0.0

    def planes(self, volume: Tensor) -> Tensor:
        mixed = volume if self.mixing is None else along_depth(self.mixing, volume)
        planes = mixed.reshape(-1, 1, *mixed.shape[-2:])
        return planes + self.pedestal if self.pedestal else planes

    def evaluate(self, volume: Tensor) -> tuple[Tensor, Tensor]:
        """The energy of each of its planes, and their gradients."""
        planes = self.planes(volume)
        step = max(_CACHED_PIXELS // planes[0].numel(), 1)
        if step >= len(planes) or not planes.is_cpu:
            return self.energy.evaluate(planes)
        values, gradients = zip(*map(self.energy.evaluate, planes.split(step)), strict=True)
        return torch.cat(values), torch.cat(gradients)

    def pulled_back(self, gradients: Tensor, like: Tensor) -> Tensor:
        """The term's gradient, from those of its planes."""
        gradients = gradients.reshape(*like.shape[:-3], -1, *like.shape[-2:])
        if self.mixing is None:
            return self.amplitudes[:, None, None] * gradients
        return along_depth(self.mixing.T * self.amplitudes, gradients)

    def gram(self) -> Tensor:
        """MᵀAM, the factor of the Hessian that acts along the depth."""
        if self.mixing is None:
            return self.amplitudes.diag()
        return self.mixing.T * self.amplitudes @ self.mixing


class Coupled(LPN):
    """An LPN on volumes (..., depth, height, width), made for the problem that `links` describes.

    It keeps the weights that `lpn` has now.
    """

    modes: Tensor

    def __init__(self, lpn: LPN, links: Links) -> None:
        super().__init__(lpn.alpha)
        self.differentiable, self.modality = lpn.differentiable, lpn.modality
        trained = coupling_of(lpn, links.kind)
        # A frame's own data say too little for the guide of single images to gain anything.
        self.guide = (trained and trained.guide) or (lpn.guide if links.kind == "slices" else None)
        self.weight_law, self.links = lpn.weight_law, links
        terms = _terms(lpn, links)
        bound = torch.stack([term.bound * term.gram() for term in terms]).sum(0)
        curvatures, modes = torch.linalg.eigh(bound.detach().cpu().double())
        self._normaliser = curvatures[-1].item() / (1 - self.alpha)
        self._terms = [t._replace(amplitudes=t.amplitudes / self._normaliser) for t in terms]
        self._growth = 1 - self._terms[0].amplitudes.min().item() * (1 - lpn.growth())
        self.modes = modes.T.to(bound)

    @full_precision()
    def evaluate(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """G of each volume in the batch, and ∇G."""
        values, gradient = [], torch.zeros_like(image)
        for term in self._terms:
            energies, gradients = term.evaluate(image)
            energies = energies.view(-1, len(term.amplitudes)) @ term.amplitudes.to(energies)
            values.append(energies.view(len(image) if image.ndim > 3 else 1, -1).sum(1))
            gradient += term.pulled_back(gradients, image)
        return torch.stack(values).sum(0), gradient

    def evaluate_planes(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        raise TypeError("A coupled prior takes whole volumes. Call evaluate.")

    def gradient_map(self) -> Callable[[Tensor], Tensor]:
        maps = [(term, term.energy.gradient_map()) for term in self._terms]
        return lambda volume: torch.stack(
            [term.pulled_back(gradient(term.planes(volume)), volume) for term, gradient in maps]
        ).sum(0)

    def curvature(self, like: Tensor) -> Tensor:
        """By mode, and then by the frequencies of `fft2(like)`."""
        return self._by_mode([term.energy.curvature(like) for term in self._terms])

    def largest_curvature(self, like: Tensor) -> Tensor:
        return self._by_mode([term.energy.largest_curvature(like) for term in self._terms])

    def _by_mode(self, spectra: list[Tensor]) -> Tensor:
        modes = self.modes
        factors = [(modes @ term.gram() * modes).sum(1).clamp(min=0) for term in self._terms]
        return along_depth(torch.stack(factors, 1), torch.stack(spectra))

    def weight_factor(self, descriptors: Tensor) -> Tensor:
        """Each slice's own factor is in its amplitudes already."""
        return self.weight_law.new_tensor(1 / self._normaliser)

    def growth(self) -> float:
        return self._growth


def coupling_of(lpn: LPN, kind: str) -> Coupling | None:
    return cast(Coupling | None, dict(lpn.couplings.items()).get(kind))


def _terms(lpn: LPN, links: Links) -> list[_Term]:
    """The slices' own term, and those of the differences, as a negative log-density has them."""
    links = links._replace(distances=links.distances.to(lpn.weight_law))
    own = 1 / lpn.weight_factor(links.descriptors)
    lpn = lpn if torch.is_grad_enabled() else lpn.frozen()
    pairs = _Windows(links, (-1.0, 1.0))
    if (coupling := coupling_of(lpn, links.kind)) is None:
        share, gain = PLAIN[links.kind]
        shares = share * pairs.strengths / pairs.distances.clamp(min=1).sqrt()
        pedestal = 0 if links.is_complex else PEDESTAL
        mixing = gain * pairs.mixing
        terms = [
            _Term(lpn, 1 - lpn.alpha, own * (1 - pairs.by_slice(shares))),
            _Term(lpn, 1 - lpn.alpha, pairs.mean(own) * shares, mixing, pedestal),
        ]
        return [term for term in terms if term.amplitudes.any()]

    lowered = pairs.by_slice(pairs.strengths * pairs.logarithms(coupling.law)[:, 0])
    terms = [_Term(lpn, 1 - lpn.alpha, own * lowered.exp())]
    for number, (stencil, energy) in enumerate(zip(STENCILS, coupling.energies, strict=True)):
        windows, weights = _Windows(links, stencil), energy()
        amplitudes, gains = windows.logarithms(coupling.law)[:, 1 + 2 * number :][:, :2].exp().T
        amplitudes = amplitudes * windows.strengths * windows.mean(own) / lpn.normaliser()
        mixing = gains[:, None] * windows.mixing
        terms.append(_Term(_Learned(weights), weights.bound(), amplitudes, mixing))
    return [term for term in terms if term.amplitudes.any()]


class _Windows:
    """Each run of slices that a stencil covers. Its distance is the largest within it."""

    def __init__(self, links: Links, stencil: tuple[float, ...]) -> None:
        depth, like = len(links.descriptors), links.distances
        count = depth if len(like) == depth else max(depth - len(stencil) + 1, 0)
        self._slices = (torch.arange(count)[:, None] + torch.arange(len(stencil))) % depth
        self._slices, self._links = self._slices.to(like.device), links
        self.distances = like[self._slices[:, :-1]].amax(1)
        self.strengths = links._replace(distances=self.distances).strengths
        taps = like.new_tensor(stencil).expand(count, -1)
        self.mixing = like.new_zeros(count, depth).scatter_add(1, self._slices, taps)

    def mean(self, by_slice: Tensor) -> Tensor:
        return by_slice[self._slices].mean(1)

    def by_slice(self, by_window: Tensor) -> Tensor:
        """For windows of two: the mean of a slice's two windows, where a missing one is 0."""
        return by_window @ self.mixing.abs() / 2

    def logarithms(self, law: Tensor) -> Tensor:
        distances = self._links._replace(distances=self.distances).logarithms[:, None]
        described = self.mean(self._links.descriptors.to(law))
        is_complex = torch.full_like(distances, self._links.is_complex)
        features = torch.cat([described, distances, is_complex], 1)
        return (features @ law).clamp(-LOG_RANGE / 4, LOG_RANGE / 4)
