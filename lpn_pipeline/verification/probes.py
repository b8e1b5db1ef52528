"""What the certificate measures of an LPN, in float64 and from its outputs alone.

Derivatives are finite differences, so nothing here trusts the network's own bound or autograd.
"""

from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.guided import LARGEST_CORRECTION, Shifted
from lpn_pipeline.solvers.interfaces import envelope_at
from lpn_pipeline.solvers.lbfgs import LBFGS, Point
from lpn_pipeline.tensors import norm

#: Large enough to cross the seams of code that works in tiles.
FLOAT32_SHAPE = (1, 35, 70)
#: The search over values has images of this shape, at so many sizes from 0.1 to 10,000.
SEARCH_SHAPE, SIZES = (1, 6, 7), 21
NUDGE, FAR_NUDGE = 1e-7, 1e-4
ROUNDING = 16 * torch.finfo(torch.float64).eps
TINY = 1e-300
LANCZOS_STEPS = 20


class NotApplicable(Exception):
    """The check says nothing of this model, for the reason given."""


class Verdict(NamedTuple):
    value: float
    limit: float
    holds: bool
    detail: str

    @classmethod
    def at_most(cls, value: float, limit: float, detail: str) -> "Verdict":
        return cls(float(value), limit, bool(value <= limit), detail)


class Probes:
    """The numerical checks of one model. Each measures its worst case on a few small images."""

    shape: tuple[int, ...] = (1, 16, 19)
    #: Whether `curvature` also tries values far outside those of any image.
    searches_far = True

    def __init__(self, lpn: LPN, seed: int) -> None:
        self._given = lpn
        self._generator = torch.Generator().manual_seed(seed)

    @cached_property
    def lpn(self) -> LPN:
        return deepcopy(self._given).to("cpu", torch.float64).eval()

    def growth(self) -> Verdict:
        def ratio(images: Tensor) -> Tensor:
            far = 1e50 * torch.cat([images, -images, images - 0.5, _flat(images, 1, -1)])
            return 1 - 2 * self.lpn.envelope(far) / _inner(far, far)

        value, beta = self._worst(ratio), self.lpn.growth()
        holds = beta < 1 and value <= beta + 1e-3 * (1 - beta)
        return Verdict(value, beta, holds, "2Ψ(x)/‖x‖² far out is at most a β < 1")

    def curvature(self) -> Verdict:
        """Search for an image at which Ψ curves less than α, over the whole range of values."""

        def near(images: Tensor) -> Tensor:
            # Energies curve most where the image is flat, and a penalty just below zero.
            points = torch.cat([_flat(images, 0, -1e-6, 0.5), images[::2]])
            return self._top_eigenvalues(points, NUDGE)

        def far(images: Tensor) -> Tensor:
            # An activation may bend the wrong way only at inputs that no image in [0, 1] gives it.
            sizes = torch.logspace(-1, 4, SIZES, dtype=torch.float64)
            flat = _flat(images, *sizes.tolist(), *(-sizes).tolist())
            rough = _scaled(self.directions(flat[:SIZES]), sizes * images[0].numel() ** 0.5)
            points = torch.cat([flat, rough])
            return self._top_eigenvalues(points, FAR_NUDGE * (1 + _length(points)))

        found = [
            self._worst(near),
            *([self._worst(far, SEARCH_SHAPE)] if self.searches_far else []),
        ]
        value, limit = torch.tensor(found, dtype=torch.float64).max().item(), 1 - self.lpn.alpha
        sizes = " of every size" * self.searches_far
        detail = f"top eigenvalue of ∇²g, at flat and rough images{sizes}, is at most 1 − α"
        return Verdict(value, limit, value <= limit + 1e-7, detail)

    def _top_eigenvalues(self, points: Tensor, nudge: Tensor | float) -> Tensor:
        """Of ∇²g at each point, less what rounding can add."""
        gradient, nudges = self._gradient(points), nudge * torch.ones_like(_length(points))

        def hessian(direction: Tensor) -> Tensor:
            change = self._gradient(points + _scaled(direction, nudges)) - gradient
            return _scaled(change, 1 / nudges)

        # The secant along the direction found obeys the bound even across a kink.
        top = _top_direction(hessian, self.directions(points))
        rounding = ROUNDING / nudges * (1 + _length(points) + _length(gradient))
        return _inner(top, hessian(top)) - rounding

    def gradient(self) -> Verdict:
        def error(images: Tensor) -> Tensor:
            gradient, step = self._gradient(images), 1e-5
            along = _unit(_unit(gradient) + self.directions(images))
            (high, ahead), (low, behind) = (
                self.lpn.evaluate(images + sign * step * along) for sign in (1, -1)
            )
            # Across a kink, the secant lies anywhere between the slopes at its ends.
            gap = ((high - low) / step - _inner(ahead + behind, along)).abs() / 2
            spread = _inner(ahead - behind, along).abs() / 2
            return (gap - spread).clamp(min=0) / (_length(gradient) + 1e-5)

        return Verdict.at_most(self._worst(error), 1e-4, "error of x − f(x) as the gradient of g")

    def symmetry(self) -> Verdict:
        def asymmetry(images: Tensor) -> Tensor:
            points = images.repeat(3, 1, 1, 1)
            u, v, centre = self.directions(points), self.directions(points), self.lpn(points)
            ju, jv = ((self.lpn(points + NUDGE * d) - centre) / NUDGE for d in (u, v))
            scale = _length(ju) + _length(jv) + _length(centre) + TINY
            # The median ignores the rare difference that straddles a kink.
            return ((_inner(v, ju) - _inner(u, jv)).abs() / scale).view(3, -1).median(0).values

        return Verdict.at_most(self._worst(asymmetry), 1e-6, "asymmetry of f's Jacobian")

    def monotonicity(self, shifted: bool = False) -> Verdict:
        """Check that f is α-monotone, or with `shifted`, that of a second pass at any shift."""

        def f(points: Tensor, shift: Tensor) -> Tensor:
            if shifted:
                return points - Shifted(self.lpn, shift).evaluate(points)[1]
            return self.lpn(points)

        def shortfall(images: Tensor) -> Tensor:
            points = torch.cat([images, _flat(images, 0.5)]).repeat(3, 1, 1, 1)
            distances = torch.tensor([1e-3, 0.1, 10]).repeat_interleave(len(points) // 3)
            move = _scaled(self.directions(points), distances)
            shift = LARGEST_CORRECTION * self.directions(points).sgn() if shifted else points
            before, after = f(points, shift), f(points + move, shift)
            rounding = ROUNDING * (_length(points) + _length(shift) + _length(before)) / distances
            return -_inner(after - before, move) / _inner(move, move) - rounding

        value, alpha = -self._worst(shortfall), self.lpn.alpha
        detail = "⟨f(x) − f(y), x − y⟩ / ‖x − y‖² is at least α" + ", for g(x − m)" * shifted
        return Verdict(value, alpha, value >= alpha - 1e-9, detail)

    def prox_identity(self) -> Verdict:
        def excess(images: Tensor) -> Tensor:
            w = images[-1:]
            x = self.lpn(w)

            def objective(z: Tensor) -> Point:
                value, gradient = envelope_at(self.lpn, z)
                return Point(z, norm(z - x) ** 2 / 2 - value, z - x - gradient)

            # φ(x) = max_z g(z) − ½‖z − x‖². If x is the prox at w, no z does better than w.
            at_w, scale = objective(w), norm(w - x) ** 2 + abs(self.lpn.envelope(w).item()) + TINY
            found = (
                LBFGS().descend(objective, start, 15, 1e-6 * norm(w - x))
                for start in (at_w, objective(x))
            )
            return w.real.new_tensor([(at_w.value - best.value) / scale for best in found])

        detail = "excess of ½‖x − w‖² + φ(x) at f(w) over its minimum g(w)"
        return Verdict.at_most(self._worst(excess), 1e-9, detail)

    def float32(self) -> Verdict:
        single = deepcopy(self._given).to("cpu", torch.float32).eval()

        def error(images: Tensor) -> Tensor:
            value, gradient = self.lpn.evaluate(images)
            low = images.to(torch.complex64 if images.is_complex() else torch.float32)
            low_value, low_gradient = single.evaluate(low)
            scale = _length(gradient) + 1e-3 * _length(images)
            value_error = (low_value - value).abs() / (value.abs() + scale**2)
            return torch.maximum(value_error, _length(low_gradient - gradient) / scale)

        value = self._worst(error, FLOAT32_SHAPE)
        return Verdict.at_most(value, 1e-3, "error of g and ∇g in float32")

    def _worst(self, measure: Callable[[Tensor], Tensor], shape: tuple[int, ...] = ()) -> float:
        """The largest measurement, or NaN. Complex images count if they have code of their own."""
        inherited = type(self._given).evaluate_complex_planes is LPN.evaluate_complex_planes
        dtypes = [torch.float64] if inherited else [torch.float64, torch.complex128]
        return torch.cat([measure(self.images(dtype, shape)) for dtype in dtypes]).max().item()

    def images(self, dtype: torch.dtype, shape: tuple[int, ...] = ()) -> Tensor:
        """A bright square on black, under faint, moderate and strong noise."""
        square = torch.zeros(3, *(shape or self.shape), dtype=dtype)
        square[..., 4:-4, 5:-3] = 0.7
        noise = torch.randn(square.shape, generator=self._generator, dtype=dtype)
        return square + _scaled(noise, torch.tensor([0.002, 0.02, 0.2]))

    def directions(self, like: Tensor) -> Tensor:
        return _unit(torch.randn(like.shape, generator=self._generator, dtype=like.dtype))

    def _gradient(self, images: Tensor) -> Tensor:
        return self.lpn.evaluate(images)[1]


def _top_direction(matrix: Callable[[Tensor], Tensor], start: Tensor) -> Tensor:
    """Lanczos's estimate of the top eigenvector, for each image of the batch."""
    basis, diagonal, off_diagonal = [start], [], []
    for _ in range(LANCZOS_STEPS):
        vector = matrix(basis[-1])
        diagonal.append(_inner(vector, basis[-1]))
        for earlier in reversed(basis):
            vector = vector - _scaled(earlier, _inner(vector, earlier))
        off_diagonal.append(_length(vector))
        basis.append(_unit(vector))
    lower = torch.stack(diagonal, 1).diag_embed() + torch.stack(off_diagonal[:-1], 1).diag_embed(-1)
    shares = torch.linalg.eigh(lower.nan_to_num()).eigenvectors[..., -1].T
    return _unit(torch.stack(list(map(_scaled, basis, shares))).sum(0))


def _flat(like: Tensor, *levels: float) -> Tensor:
    return torch.stack([torch.full_like(like[0], level) for level in levels])


def _inner(first: Tensor, second: Tensor) -> Tensor:
    return (first.conj() * second).real.sum((1, 2, 3))


def _length(images: Tensor) -> Tensor:
    return _inner(images, images).sqrt()


def _scaled(images: Tensor, factors: Tensor) -> Tensor:
    return images * factors.view(-1, 1, 1, 1)


def _unit(images: Tensor) -> Tensor:
    return _scaled(images, 1 / (_length(images) + TINY))
