"""Small networks of every kind with random weights, and dense derivatives of them."""

from functools import partial

import torch

from lpn_pipeline.networks.energy import EnergyNetwork
from lpn_pipeline.networks.icnn import PaperCT, PaperMRI
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.total_variation import TotalVariation

NETWORKS = {
    **{
        f"{name}-{activation}": partial(network, width=3, activation=activation)
        for name, network in (("ct", PaperCT), ("mri", PaperMRI))
        for activation in ("huberized_relu", "softplus", "relu")
    },
    "energy-1": partial(EnergyNetwork, width=8, kernel_size=3, scales=1),
    "energy-2": partial(EnergyNetwork, width=16, kernel_size=7, scales=2),
    "energy-3": partial(EnergyNetwork, width=8, kernel_size=5, scales=3),
    "tv": TotalVariation,
}
SMOOTH = [name for name in NETWORKS if not name.endswith("-relu")]
ENERGIES = [name for name in NETWORKS if name.startswith("energy")]


@torch.no_grad()
def random_network(name, scale=1, dtype=torch.float64):
    """Every weight is moved far from its start, and then multiplied by `scale`."""
    lpn = NETWORKS[name]().requires_grad_(False)
    for weight in lpn.parameters():
        if weight is not lpn.weight_law:
            spread = 1 if name in ENERGIES else weight.abs().mean()
            weight.add_(spread * torch.randn_like(weight)).mul_(scale)
    if lpn.native_size:
        lpn.output.mul_(20)  # or else α‖x‖² hides ψ on small images
    lpn.project()
    return lpn.to(dtype)


class Quadratic(LPN):
    """g = ½ xᵀGx with G = (1 − α)(I + DᵀD)/5, where D takes differences along the rows."""

    def __init__(self, alpha=0.3):
        super().__init__(alpha)

    def evaluate_planes(self, planes):
        gradient = (1 - self.alpha) / 5 * (3 * planes - planes.roll(1, -1) - planes.roll(-1, -1))
        return (planes * gradient).sum((1, 2, 3), dtype=torch.float64) / 2, gradient

    def growth(self):
        return 1 - (1 - self.alpha) / 5


def as_real(image):
    return (torch.view_as_real(image) if image.is_complex() else image).flatten()


def from_real(vector, like):
    if like.is_complex():
        return torch.view_as_complex(vector.reshape(-1, *like.shape[1:], 2))
    return vector.reshape(-1, *like.shape[1:])


def dense(linear, like):
    """The real matrix of a linear map on one image."""
    identity = torch.eye(len(as_real(like)), dtype=like.real.dtype)
    return torch.stack([as_real(linear(from_real(row, like))) for row in identity], 1)


def hessian(lpn, image):
    """∇²g, as the Jacobian of the network's own ∇g. Each copy of the image gives one row."""
    size = len(as_real(image))
    copies = as_real(image).repeat(size, 1).requires_grad_()
    gradients = as_real(lpn.evaluate(from_real(copies, image))[1]).view(size, size)
    return torch.autograd.grad(gradients.trace(), copies)[0]
