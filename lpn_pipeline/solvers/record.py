"""What a solver reports of each iteration."""

from typing import NamedTuple

from torch import Tensor

from lpn_pipeline.tensors import norms


class Move(NamedTuple):
    """What the stopping rule needs of a step."""

    length: float
    image_norm: float

    @classmethod
    def between(cls, before: Tensor, after: Tensor) -> "Move":
        return cls(*norms(after - before, after))


class Iterate(NamedTuple):
    image: Tensor
    #: The function that the algorithm is guaranteed to lower, and the norm of its gradient.
    objective: float
    gradient_norm: float
    #: Of the network, since the start.
    evaluations: int
    #: Of an algorithm that solves several problems in turn: which, and whether another follows.
    pass_number: int = 1
    in_last_pass: bool = True
    #: From the iterate before, where the algorithm has already read it off the device.
    move: Move | None = None


class _Fields(NamedTuple):
    iteration: int
    objective: float
    step_length: float
    gradient_norm: float
    evaluations: int


class Record(_Fields):
    """It unpacks into its five fields, so anything more is an attribute."""

    pass_number = 1


class Reconstruction(NamedTuple):
    #: Always the last iterate.
    image: Tensor
    trace: list[Record]


def has_settled(step_lengths: list[float], image_norm: float, tolerance: float) -> bool:
    """The stopping rule: two steps in a row within the tolerance times the image's norm."""
    return len(step_lengths) > 1 and max(step_lengths[-2:]) <= tolerance * image_norm
