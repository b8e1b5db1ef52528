"""What a solver reports of each iteration."""

from typing import NamedTuple

from torch import Tensor


class Move(NamedTuple):
    """What the stopping rule needs of a step."""

    length: float
    image_norm: float


class Iterate(NamedTuple):
    image: Tensor
    #: The function that the algorithm is guaranteed to lower, and the norm of its gradient.
    objective: float
    gradient_norm: float
    #: How often the network has been evaluated since the start.
    evaluations: int
    #: The step from the iterate before, where the algorithm has already read it off the device.
    move: Move | None = None


class _Fields(NamedTuple):
    iteration: int
    objective: float
    step_length: float
    gradient_norm: float
    evaluations: int


class Record(_Fields):
    """One iteration of a solve. It unpacks into its five fields."""

    #: A caller that joins the traces of several solves numbers them here.
    pass_number = 1


class Reconstruction(NamedTuple):
    """The last iterate, and one record for each iteration."""

    image: Tensor
    trace: list[Record]
