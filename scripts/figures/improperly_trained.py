"""`make improperly-trained`: plug-and-play with denoisers and guides that were trained badly."""

import argparse
import math
from pathlib import Path

import torch
from torch import Tensor, nn
from tqdm import trange

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.errors import require
from lpn_pipeline.networks.guide import Guide
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.operators.noise import gaussian_like
from lpn_pipeline.pipeline.guided import WILD_RMS
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.algorithms import PAPER_ETA
from lpn_pipeline.solvers.record import Record
from lpn_pipeline.solvers.solve import Method
from lpn_pipeline.tensors import norm
from scripts.cases import Case, Run, plane
from scripts.command import run_script
from scripts.figures.denoisers import NETWORKS, Training, small_samples, trained
from scripts.figures.trials import Trial, report

NOISE_STD = 0.05
PROBLEM = CTProblem(angles=30, noise_std=0.5, bins=96)
#: Pixels belong in [0, 1]. A run is stopped here, before it overflows.
DIVERGED = 1e6


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where figure.png and results.json go")
    parser.add_argument("--steps", type=int, default=300, help="of a full training")
    parser.add_argument("--iterations", type=int, default=1000, help="of each reconstruction")
    parser.add_argument("--seed", type=int, default=0, help="of the weights and their training")
    options = parser.parse_args(arguments)
    for key, least in {"steps": 1, "iterations": 2, "seed": 0}.items():
        value = getattr(options, key)
        require(value >= least, f"--{key} {value} is out of range. Use {least} or more.")

    held_out, *others = small_samples("ct")
    images, clean = {"ct": others, "mri": small_samples("mri")}, held_out[None, None]
    case = Case("ct_sparse_view", PROBLEM.simulate(clean, seed=0))
    trials = []
    for network in NETWORKS:
        for name, training in trainings(options.steps).items():
            denoiser = trained(network, training, images[training.modality], options.seed)
            run = plug_and_play(case, denoiser, options.iterations, f"{network}, {name}")
            trials.append(Trial(network, name, denoising_gain(denoiser, clean), run))
    for name, guide in guides(options.seed).items():
        lpn = load_lpn("ct")
        lpn.guide = guide or lpn.guide
        run = case.run(lpn, Method("guided", options.iterations, tolerance=0), f"guide, {name}")
        trials.append(Trial("guided LPN", name, None, run))
    height, width = case.truth.shape
    setting = (
        f"A sample CT slice at {height} × {width} from {PROBLEM.angles} angles. "
        f"Small networks, trained on the other sample images for up to {options.steps} steps."
    )
    report(trials, psnr(case.start, case.truth), setting, options.folder)


class Hostile(Guide):
    """It throws each pixel at random, as far as a correction may go and still be taken."""

    def forward(self, planes: Tensor, numbers: Tensor) -> Tensor:
        return 0.99 * WILD_RMS * gaussian_like(planes[:, :1], seed=0).sign()


def guides(seed: int) -> dict[str, Guide | None]:
    """None keeps the bundled guide."""
    torch.manual_seed(seed)
    untrained = Guide()
    nn.init.normal_(untrained.last.weight, std=0.05)  # as it starts, it would change nothing
    return {"fully trained": None, "untrained": untrained, "hostile": Hostile()}


def trainings(steps: int) -> dict[str, Training]:
    return {
        "fully trained": Training(steps, NOISE_STD, "ct"),
        "untrained": Training(0, NOISE_STD, "ct"),
        "barely trained": Training(math.ceil(steps / 30), NOISE_STD, "ct"),
        "wrong noise": Training(steps, 5 * NOISE_STD, "ct"),
        "wrong modality": Training(steps, NOISE_STD, "mri"),
    }


def plug_and_play(case: Case, denoiser: nn.Module, iterations: int, label: str) -> Run:
    if isinstance(denoiser, LPN):
        return case.run(denoiser, Method("pgd", iterations, tolerance=0, eta=PAPER_ETA), label)
    return run_without_objective(case, denoiser, iterations, label)


def run_without_objective(case: Case, denoiser: nn.Module, iterations: int, label: str) -> Run:
    """The iteration of `pgd`, x ← f(x − η∇fid(x)), for an f that is no prox."""
    x, step = case.fidelity.start, PAPER_ETA / case.fidelity.lipschitz
    trace, scores = [], []
    for iteration in trange(1, iterations + 1, desc=label):
        previous, x = x, denoiser(x - step * case.fidelity(x)[1])
        trace.append(Record(iteration, math.nan, norm(x - previous), math.nan, iteration))
        scores.append(psnr(plane(x), case.truth))
        if x.abs().max() > DIVERGED:
            break
    return Run(plane(x), trace, scores)


def denoising_gain(denoiser: nn.Module, clean: Tensor) -> float:
    """In dB, of one pass at the proper noise level: how good a denoiser the training made."""
    noisy = clean + NOISE_STD * gaussian_like(clean, seed=0)
    return 20 * math.log10(norm(noisy - clean) / norm(denoiser(noisy) - clean))


if __name__ == "__main__":
    run_script(main)
