"""Small denoisers, with and without the LPN's constraints, and one way to train them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from tqdm import trange

from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.networks.energy import EnergyNetwork
from lpn_pipeline.networks.icnn import PaperCT
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.training.augmentation import random_crop
from lpn_pipeline.training.plan import Plan

SIDE = 96


class UnconstrainedCNN(nn.Module):
    """It predicts the noise, as DnCNN does. Nothing makes it the prox of anything."""

    def __init__(self, width: int = 24, depth: int = 5) -> None:
        super().__init__()
        self.noise = nn.Sequential(nn.Conv2d(1, width, 3, padding=1))
        for channels in [width] * (depth - 2) + [1]:
            self.noise.append(nn.ReLU()).append(nn.Conv2d(width, channels, 3, padding=1))

    def forward(self, image: Tensor) -> Tensor:
        return image - self.noise(image)


NETWORKS: dict[str, Callable[[], nn.Module]] = {
    "paper's LPN": lambda: PaperCT(width=16),
    "energy LPN": lambda: EnergyNetwork(width=16, kernel_size=7, scales=1),
    "unconstrained CNN": UnconstrainedCNN,
}


class Training(NamedTuple):
    steps: int
    noise_std: float
    modality: str


def small_samples(modality: str) -> list[Tensor]:
    """The sample images, shrunk until the shorter side is `SIDE`."""
    images = map(torch.tensor, open_dataset("sample", modality=modality).split("all"))
    return [_shrunk(image) for image in images]


def _shrunk(image: Tensor) -> Tensor:
    height, width = (side * SIDE // min(image.shape) for side in image.shape)
    return functional.adaptive_avg_pool2d(image[None], (height, width))[0]


def trained(network: str, training: Training, images: list[Tensor], seed: int) -> nn.Module:
    """Every network gets the same crops, noise, loss and cosine."""
    torch.manual_seed(seed)
    denoiser, random = NETWORKS[network](), np.random.default_rng(seed)
    # Whole images, since the paper's network does not carry over from one size to another.
    rate = 1e-4 if isinstance(denoiser, PaperCT) else 3e-3  # the paper's own, for its network
    plan = Plan(training.steps, 1, 1, (SIDE, SIDE), rate, final_learning_rate=rate / 100)
    factors = getattr(denoiser, "learning_rate_factors", {})
    adam = torch.optim.Adam(
        {"params": [weight], "factor": factors.get(name.rpartition(".")[2], 1.0)}
        for name, weight in denoiser.named_parameters()
    )
    for step in trange(plan.steps, desc=f"training the {network}", leave=False):
        chosen = random.integers(len(images), size=plan.batch_size)
        clean = torch.stack([random_crop(images[i], plan.crop, random)[None] for i in chosen])
        noise = torch.from_numpy(random.standard_normal(clean.shape, dtype=np.float32))
        for group in adam.param_groups:
            group["lr"] = plan.learning_rate_at(step) * group["factor"]
        adam.zero_grad()
        functional.mse_loss(denoiser(clean + training.noise_std * noise), clean).backward()
        adam.step()
        if isinstance(denoiser, LPN):
            denoiser.project()
    return denoiser.eval().requires_grad_(False)
