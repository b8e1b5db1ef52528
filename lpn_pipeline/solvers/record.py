"""What a solver reports of each iteration."""

from typing import NamedTuple

from torch import Tensor


class Iterate(NamedTuple):
    image: Tensor
    #: The function that the algorithm is guaranteed to lower, and the norm of its gradient.
    objective: float
    gradient_norm: float
    #: Of the network, since the start.
    evaluations: int


class Record(NamedTuple):
    iteration: int
    objective: float
    step_length: float
    gradient_norm: float
    evaluations: int


class Reconstruction(NamedTuple):
    #: Always the last iterate.
    image: Tensor
    trace: list[Record]
