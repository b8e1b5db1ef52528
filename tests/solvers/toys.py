"""A tiny problem whose operator is a dense matrix, so that everything about it is known."""

import torch

from lpn_pipeline.operators.wrapping import as_operator
from lpn_pipeline.solvers.fidelity import Fidelity
from tests.networks.zoo import as_real

SHAPE = (1, 1, 4, 5)


class Matrix:
    """Only `forward` and `adjoint`, like a user's own operator."""

    def __init__(self, matrix, shape=SHAPE):
        self.matrix, self.shape = matrix, shape

    def forward(self, image):
        return self.matrix @ image.flatten()

    def adjoint(self, measurement):
        return (self.matrix.mH @ measurement).view(self.shape)


class Toy:
    """Underdetermined, and with a norm of 3 so that η is never mistaken for η‖A‖²."""

    lipschitz = 9

    def __init__(self, dtype=torch.float64):
        matrix = torch.randn(14, 20, dtype=dtype)
        self.operator = Matrix(3 * matrix / torch.linalg.matrix_norm(matrix, 2))
        truth = 0.3 + 0.05 * torch.randn(SHAPE, dtype=dtype)
        self.measurement = self.operator.forward(truth) + 0.01 * torch.randn(14, dtype=dtype)
        self.fidelity = Fidelity(as_operator(self.operator), self.measurement)

    def fid(self, image):
        return squared(self.operator.forward(image) - self.measurement) / 2

    def gradient(self, image):
        return self.operator.adjoint(self.operator.forward(image) - self.measurement)


def squared(tensor):
    return as_real(tensor).square().sum().item()
