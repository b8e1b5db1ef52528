"""What the forward models share.

Images are (batch, channels, height, width), real or complex. Adjoints are taken for the real
inner product, so an operator from real images to complex k-space has a real adjoint.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from lpn_pipeline.solvers.interfaces import Weighting


class LinearOperator(ABC):
    """A forward model A. A subclass gives Ax and A*y, and the rest has defaults."""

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


def _only_image(iterate: Tensor) -> Tensor:
    return iterate[0, 0]


@dataclass(frozen=True)
class Acquisition:
    """One slice's inverse problem, scaled so that its image lies in about [0, 1]."""

    measurement: Tensor
    operator: LinearOperator
    #: Of each real number in the measurement: E|n|² is twice its square for complex data.
    noise_std: float
    #: Turns an iterate into the real (height, width) image, in the scan's units and orientation.
    to_image: Callable[[Tensor], Tensor] = _only_image
    #: In the same units as `to_image` gives.
    truth: Tensor | None = None
    #: Scores clip the result to [0, data_range].
    data_range: float = 1.0
    #: More to keep of the last iterate, by name: "complex" for an export, the rest for the figure.
    extras: Callable[[Tensor], dict[str, Tensor]] = lambda iterate: {}
