"""Write the weights from which `ct_icnn` and `mri_icnn` are trained: a shrinkage of framelets.

The first layer squares the responses of a tight frame, and the second pools them into energies.
Its bend passes a large energy on to ψ and drops a small one, so f keeps edges and smooths the rest.
The other layers begin as sums. No kernel reaches past its own block, so a crop behaves as it
does inside a slice.
"""

import argparse
from pathlib import Path

import torch
from torch import Tensor

from lpn_pipeline.networks.icnn import GREY_RANGE, ICNN, PaperCT, PaperMRI
from lpn_pipeline.networks.storage import save_lpn
from scripts.command import run_script

NETWORKS = {"ct": PaperCT, "mri": PaperMRI}
#: Each of the 15 filters of detail takes two channels, one for each sign. The mean takes two.
WIDTH, MEANS = 32, 2
#: The least and the greatest response at which a unit of the second layer is fully open.
EDGES = {"ct": (0.04, 0.3), "mri": (0.015, 0.3)}
#: What a kernel's outer taps begin with. A weight of zero could not take a relative step.
SEED = 1e-3


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modality", choices=NETWORKS)
    parser.add_argument("file", type=Path)
    given = parser.parse_args(arguments)
    torch.manual_seed(0)
    save_lpn(shrinking_network(given.modality), given.file)


def framelets() -> Tensor:
    """The quadratic spline's 16 filters of 4 × 4, the mean first: a tight frame at stride 2.

    Ron and Shen, Affine systems in L2(R^d), J. Funct. Anal. 148 (1997).
    """
    taps = torch.tensor([[1.0, 3, 3, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -3, 3, -1]]) / 8
    taps[1:3] *= 3**0.5
    return torch.einsum("ai,bj->abij", taps, taps).flatten(0, 1)


@torch.no_grad()
def shrinking_network(modality: str) -> ICNN:
    network = NETWORKS[modality](WIDTH)
    network.modality = modality
    delta, units = network.delta, WIDTH - MEANS
    # Every response stays inside the bend, where a channel gives scale²t²/2δ.
    scale, frame = delta / GREY_RANGE, framelets()
    filters = torch.cat([frame[:1].expand(MEANS, 4, 4), frame[1:], -frame[1:]])
    network.first.weight.copy_(scale * filters[:, None])
    network.first.bias.fill_(-scale * 1e-4)  # type: ignore[union-attr]

    # The shares of each filter sum to 1 over the units, so the largest edges pass unchanged.
    least, greatest = EDGES[modality]
    edges = least * (greatest / least) ** torch.linspace(0, 1, units)
    shares = (0.5 * torch.randn(units, units // 2)).exp().repeat(1, 2) / edges[:, None]
    shares /= shares.sum(0)
    gains = 2 * (delta / (scale * edges)) ** 2 / shares.mean(1)
    pooling = torch.block_diag(torch.full((MEANS, MEANS), 1 / MEANS), gains[:, None] * shares)
    undoing = torch.cat([torch.full((MEANS,), 1 / MEANS), 1 / gains])

    # One top unit serves 16² pixels, and a response stands for four.
    total = 16**2 * (1 - network.alpha) * GREY_RANGE / scale
    gain = total ** (1 / (len(network.hidden) - 1))
    sums = [undoing.expand(WIDTH, -1), *[torch.full((WIDTH, WIDTH), 1 / WIDTH)] * 4]
    mixtures = [
        pooling,
        *(gain * each * torch.empty_like(each).uniform_(0.9, 1.1) for each in sums),
    ]
    for weight, mixture in zip(network.hidden, mixtures, strict=True):
        kernel = torch.full(weight.shape[-2:], SEED)
        kernel[1:-1, 1:-1] = 1
        weight.copy_(mixture[..., None, None] * kernel / kernel.sum())
    network.get_parameter("skips.0.bias")[MEANS:] = -0.02 * delta
    return network


if __name__ == "__main__":
    run_script(main)
