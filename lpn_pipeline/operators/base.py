"""What the forward models share.

Images are (batch, channels, height, width), and volumes (batch, channels, depth, height, width),
real or complex. Adjoints are taken for the real inner product, so an operator from real images to
complex k-space has a real adjoint.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor


class Weighting(NamedTuple):
    """An operator √W·A, taken apart."""

    #: A, without the weights.
    operator: "LinearOperator"
    #: The variance of a typical sample, as a multiple of that of a weighted one.
    variance: float
    #: The mean weight of the samples that see each pixel.
    pixel_weights: Tensor


class LinearOperator(ABC):
    """All that a solver may ask of a forward model A. A subclass must give Ax and A*y."""

    #: The spatial axes that it mixes: 3 where a sample sees several slices of a volume.
    axes = 2
    #: A mask of the pixels that the stopping rule looks at, where the others are only a margin.
    watched: Tensor | None = None

    @abstractmethod
    def forward(self, image: Tensor) -> Tensor: ...

    @abstractmethod
    def adjoint(self, measurement: Tensor) -> Tensor: ...

    def normal(self, image: Tensor) -> Tensor:
        """A*A, which is all that an iteration needs."""
        return self.adjoint(self.forward(image))

    def start(self, measurement: Tensor) -> Tensor:
        """The classical reconstruction, from which the solvers start."""
        return self.adjoint(measurement)

    @property
    def starts_from_adjoint(self) -> bool:
        """Whether `start` is A*y, so that it needs no code of its own."""
        return type(self).start is LinearOperator.start

    def weighting(self, like: Tensor) -> Weighting | None:
        """The weights that are folded into the operator, if any, for measurements like this one."""
        return None


@dataclass(frozen=True)
class Acquisition:
    """One slice's inverse problem, scaled so that its image lies in about [0, 1]."""

    measurement: Tensor
    operator: LinearOperator
    #: Of each real number in the measurement: E|n|² is twice its square for complex data.
    noise_std: float
    #: Turns an iterate into the real (height, width) image, in the scan's units and orientation.
    to_image: Callable[[Tensor], Tensor] = lambda iterate: iterate[0, 0]
    #: In the same units as `to_image` gives.
    truth: Tensor | None = None
    #: Scores clip the result to [0, data_range].
    data_range: float = 1.0
    #: More to keep of the last iterate, by name: "complex" for an export, the rest for the figure.
    extras: Callable[[Tensor], dict[str, Tensor]] = lambda iterate: {}
    #: The part of `noise_std` that is no noise, but what the operator fails to describe.
    model_error: float = 0.0
