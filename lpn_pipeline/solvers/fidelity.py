"""Data terms, above all ½‖Ax − y‖², and what can be measured of their curvature."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.operators.base import LinearOperator, Weighting
from lpn_pipeline.tensors import dot, norm, products, totals

MOST_POWER_STEPS = 200

Fact = TypeVar("Fact")


class DataTerm(ABC):
    """All that a solver may ask of a smooth data term. Calling it gives the value and gradient."""

    #: The last axes of the image that it mixes.
    axes = 2

    def __init__(self, start: Tensor, known: dict[str, Any] | None = None) -> None:
        self.start, self._known = start, {} if known is None else known

    def __call__(self, image: Tensor) -> tuple[float, Tensor]:
        return self.evaluate_with_sums(image)

    @abstractmethod
    def evaluate_with_sums(self, image: Tensor, *others: Tensor) -> tuple[Any, ...]:
        """The value and gradient, and the sums of `others`, for one wait on the device."""

    @abstractmethod
    def normal(self, image: Tensor) -> Tensor:
        """The Hessian times the image: A*A of a quadratic term."""

    @property
    @abstractmethod
    def lipschitz(self) -> float:
        """The Lipschitz constant of the gradient."""

    @property
    def unweighted(self) -> tuple["DataTerm", Weighting | None]:
        """A data term without the weights, which no convolution can describe, and those weights."""
        return self, None

    @property
    def spectrum(self) -> Tensor:
        return self.measured(DataTerm._spectrum)

    def measured(self, measure: Callable[[Self], Fact]) -> Fact:
        """The result of `measure`, which runs only once. It must depend on the operator alone."""
        if measure.__name__ not in self._known:
            self._known[measure.__name__] = measure(self)
        return self._known[measure.__name__]

    def white_noise(self) -> Tensor:
        generator = torch.Generator().manual_seed(0)
        noise = torch.randn(self.start.shape, generator=generator, dtype=self.start.dtype)
        return noise.to(self.start.device)

    def _spectrum(self) -> Tensor:
        """The convolution closest to A*A: the spectrum of its response to a central impulse."""
        shape = self.start.shape[-self.axes :]
        centre: tuple[Any, ...] = (..., *(n // 2 for n in shape))
        impulse = torch.zeros_like(self.start)
        impulse[centre] = 1
        response = self.normal(impulse)
        if self.axes == 2 and response.ndim == 5:  # frames that miss other lines make up for it
            response = response.mean(-3)
        response = response.reshape(-1, *shape)
        response = response.index_select(0, response[centre].abs().argmax()[None])[0]
        # A response that the border cuts off would ring; a triangle's own spectrum is positive.
        triangles = torch.meshgrid(
            [1 - 2 * torch.fft.fftfreq(n).abs() for n in shape], indexing="ij"
        )
        window = reduce(torch.mul, triangles).to(response)
        return torch.fft.fftn(torch.fft.ifftshift(response) * window).real.clamp(min=0)


class _Anchor(NamedTuple):
    image: Tensor
    value: float
    gradient: Tensor


class Fidelity(DataTerm):
    """fid(x) = ½‖Ax − y‖². Its value and gradient take one application of A*A.

    It expands the quadratic about an anchor near the solution. Unlike ‖Ax‖² − 2⟨Ax, y⟩ + ‖y‖²,
    that subtracts no large numbers.
    """

    def __init__(
        self,
        operator: LinearOperator,
        measurement: Tensor,
        start: Tensor | None = None,
        known: dict[str, Any] | None = None,
    ) -> None:
        """From A and y. `known` caches facts of A, and problems with the same A may share it."""
        self.operator, self.measurement = operator, measurement
        self.has_given_start = start is not None
        super().__init__(operator.start(measurement) if start is None else start, known)
        self.axes = operator.axes if self.start.ndim == 5 else 2

    @cached_property
    def _anchor(self) -> _Anchor:
        return self._anchor_at(self.start)

    def starting_from(self, start: Tensor) -> "Fidelity":
        return Fidelity(self.operator, self.measurement, start, self._known)

    def evaluate_with_sums(self, image: Tensor, *others: Tensor) -> tuple[Any, ...]:
        anchor = self._anchor
        if image is anchor.image:
            return anchor.value, anchor.gradient, *totals(*others)
        offset = image - anchor.image
        gradient = anchor.gradient + self.normal(offset)
        rise, *sums = totals(products(offset, gradient + anchor.gradient), *others)
        if (value := anchor.value + rise / 2) < anchor.value / 1000:
            _, value, gradient = self._anchor = self._anchor_at(image)
        return value, gradient, *sums

    def gradient(self, image: Tensor) -> Tensor:
        """The gradient alone, which needs no wait on the device."""
        return self._anchor.gradient + self.normal(image - self._anchor.image)

    def _anchor_at(self, image: Tensor) -> _Anchor:
        residual = self.operator.forward(image) - self.measurement
        gradient = self._like_image(self.operator.adjoint(residual))
        return _Anchor(image, dot(residual, residual) / 2, gradient)

    def normal(self, image: Tensor) -> Tensor:
        return self._like_image(self.operator.normal(image))

    def reconstructed_residual(self, image: Tensor) -> Tensor:
        """The classical reconstruction of the residual y − Ax."""
        if self.operator.starts_from_adjoint:
            return -self.gradient(image)
        residual = self.measurement - self.operator.forward(image)
        return self._like_image(self.operator.start(residual))

    def _like_image(self, adjoint: Tensor) -> Tensor:
        return adjoint if self.start.is_complex() else adjoint.real

    @property
    def lipschitz(self) -> float:
        return self.measured(Fidelity._lipschitz)

    @property
    def unweighted(self) -> tuple["Fidelity", Weighting | None]:
        return self.measured(Fidelity._unweighted) or (self, None)

    def _unweighted(self) -> tuple["Fidelity", Weighting] | None:
        if (weighting := self.operator.weighting(self.measurement)) is None:
            return None
        return Fidelity(weighting.operator, self.measurement, self.start), weighting

    def _lipschitz(self) -> float:
        """‖A‖², by Lanczos's form of the power iteration, which uses all its iterates."""
        # Smooth images are amplified most in imaging; the noise covers every other case.
        vector = 1 + 0.1 * self.white_noise()
        previous, length = torch.zeros_like(vector), norm(vector)
        diagonal, lengths, estimates = list[float](), list[float](), list[float]()
        for _ in range(MOST_POWER_STEPS):
            vector = vector / length
            product = self.normal(vector)
            diagonal.append(dot(vector, product))
            require(
                diagonal[0] > 0, "The operator maps every image to zero. Check its mask or angles."
            )
            tridiagonal = np.diag(diagonal) + np.diag(lengths, -1)
            estimates.append(float(np.linalg.eigvalsh(tridiagonal)[-1]))
            previous, vector = vector, product - diagonal[-1] * vector - length * previous
            lengths.append(length := norm(vector))
            # Under 1e-6 a step, and for three steps: after one, a faint direction may yet emerge.
            stalled = len(estimates) > 3 and estimates[-1] - estimates[-4] <= 3e-6 * estimates[-1]
            if stalled or length <= 1e-6 * estimates[-1]:
                break
        return estimates[-1]
