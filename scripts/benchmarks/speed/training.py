"""A step of the trainer on the paper's networks, against a plain autograd loop."""

import os
from collections.abc import Iterator
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.networks.icnn import PaperCT, PaperMRI
from lpn_pipeline.training.plan import Plan
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.slices import sample_image
from scripts.benchmarks.speed.timing import Stopwatch

NETWORKS: dict[str, type[PaperCT | PaperMRI]] = {"ct": PaperCT, "mri": PaperMRI}
WIDTH, SIDE, BATCH, NOISE_STD = 256, 96, 2, 0.05


def pairs(shrink: int) -> Iterator[Pair]:
    width, side = WIDTH // shrink, SIDE // shrink
    for modality in NETWORKS:
        yield Pair(
            f"training step, `paper_{modality}`, width {width}, {BATCH} × {side}²",
            "plain autograd",
            partial(training, modality, width, side),
            partial(training_plainly, modality, width, side),
            repeats=9,
        )


def training(modality: str, width: int, side: int, watch: Stopwatch) -> None:
    """All of a step of `lpn-train`: Lightning, reading the batch, and the checks for NaNs."""
    # Imported here, so that Lightning is no part of the peer's memory.
    from lpn_pipeline.training.checkpoints import Checkpoint
    from lpn_pipeline.training.datamodule import ImageDataModule
    from lpn_pipeline.training.fit import fit
    from lpn_pipeline.training.losses import Denoising
    from lpn_pipeline.training.module import LPNModule

    plan = Plan(100, BATCH, BATCH, (side, side), validation_images=0)
    slices = open_dataset("sample", modality=modality).split("all")
    data = ImageDataModule(slices, slices, plan, modality, first_step=0)
    module = LPNModule(NETWORKS[modality](width), Denoising(NOISE_STD), plan, Checkpoint())
    with TemporaryDirectory() as folder, Path(os.devnull).open("w") as bar, redirect_stderr(bar):
        fit(module, data, Path(folder), torch.device("cpu"), report=lambda _: watch.lap())


def training_plainly(modality: str, width: int, side: int, watch: Stopwatch) -> None:
    network, clean = NETWORKS[modality](width), sample_image(modality, side).repeat(BATCH, 1, 1, 1)
    optimiser = torch.optim.Adam(network.parameters(), Plan.learning_rate)
    while True:
        noisy = clean + NOISE_STD * torch.randn_like(clean)
        optimiser.zero_grad()
        functional.mse_loss(denoise_by_autograd(network, noisy), clean).backward()
        optimiser.step()
        network.project()
        watch.lap()


def denoise_by_autograd(network: PaperCT | PaperMRI, image: Tensor) -> Tensor:
    """f = ∇ψ + αx, from the network's weights but none of its code."""
    image, delta = image.detach().requires_grad_(), network.delta

    def huberized_relu(t: Tensor) -> Tensor:
        return torch.where(t > delta, t - delta / 2, t.relu().square() / (2 * delta))

    skips = dict(enumerate(network.skips, start=1))
    below = huberized_relu(network.first(image))
    for layer, weight in enumerate(network.hidden, start=1):
        mixed = functional.conv2d(below, weight, stride=network.strides[layer], padding=1)
        if layer in skips:
            size = (below if network.strided_skips else mixed).shape[-2:]
            mixed = mixed + skips[layer](functional.interpolate(image, size, mode="bilinear"))
        below = huberized_relu(mixed)
    area = image[0].numel() / network.reference_size**2
    psi = area * (below.mean((2, 3)) @ network.output).sum()
    return torch.autograd.grad(psi, image, create_graph=True)[0] + network.alpha * image.detach()
