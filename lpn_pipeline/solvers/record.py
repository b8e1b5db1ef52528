"""What a solver reports of each iteration."""

from typing import NamedTuple

from torch import Tensor


class Iterate(NamedTuple):
    image: Tensor
    #: The function that the algorithm is guaranteed to lower, and the norm of its gradient.
    objective: float
    gradient_norm: float
    #: How often the network has been evaluated since the start.
    evaluations: int
    #: The step's length and the image's norm, if the algorithm has read them off the device.
    move: list[float] | None = None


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
