"""What weighting each ray by its count gains on `ct_poisson`, over the same data unweighted."""

import argparse
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from lpn_pipeline.api import reconstruct
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.datasets.slices import select_slices
from lpn_pipeline.operators.weighting import Weighted
from lpn_pipeline.reporting.scores import psnr, ssim
from scripts.command import run_script
from scripts.markdown import markdown_table

#: Unweighted, no one noise level is right, so that solve also gets stronger priors.
STRENGTHS = (1, 2, 3)


class Score(NamedTuple):
    psnr: float
    ssim: float
    iterations: float


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="?", help="a folder of CT images; by default the samples")
    parser.add_argument("--slices", type=int, default=3, help="how many, evenly spread")
    parser.add_argument("--photons", type=float, default=50_000, help="sent along each ray")
    options = parser.parse_args(arguments)
    dataset = open_dataset("folder" if options.images else "sample", options.images, modality="ct")
    images, problem = dataset.split("all"), CTProblem(180, 1, photons=options.photons)
    chosen = select_slices(len(images), min(options.slices, len(images)))
    scored = [scores(problem, torch.tensor(images[index]), index) for index in tqdm(chosen)]
    means = {name: np.mean([each[name] for each in scored], 0) for name in scored[0]}
    rows = [[name, *map(format, mean, (".2f", ".3f", ".0f"))] for name, mean in means.items()]
    print(f"\nMeans over {len(chosen)} slices, at {options.photons:,.0f} photons\n")
    print(markdown_table(["", "PSNR (dB)", "SSIM", "iterations"], rows))


def scores(problem: CTProblem, clean: Tensor, seed: int) -> dict[str, Score]:
    def score(image: Tensor, iterations: int = 0) -> Score:
        pair = image[0, 0].numpy(), clean.numpy()
        return Score(psnr(*pair), ssim(*pair), iterations)

    scan = problem.simulate(clean[None, None], seed)
    weighted = scan.operator
    assert isinstance(weighted, Weighted)
    results = {"FBP": score(weighted.start(scan.measurement))}
    plain, noise_std = weighted.unweigh(scan.measurement), weighted.typical_variance() ** 0.5
    for strength in STRENGTHS:
        image, trace = reconstruct(plain, weighted.operator, noise_std=noise_std, strength=strength)
        results[f"unweighted, `strength={strength}`"] = score(image, len(trace))
    image, trace = reconstruct(scan.measurement, weighted, noise_std=scan.noise_std)
    return results | {"weighted": score(image, len(trace))}


if __name__ == "__main__":
    run_script(main)
