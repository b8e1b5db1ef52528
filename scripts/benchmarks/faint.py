"""`make benchmark-faint`: how much of a faint disc is kept, and how much is invented.

Each slice is reconstructed with and without discs in its even tissue, from the same noise.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from itertools import cycle, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from tqdm import tqdm

from lpn_pipeline.errors import require
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from scripts.benchmarks.data import Benchmark
from scripts.cases import TITLES, modality_of, plane
from scripts.command import run_script
from scripts.markdown import markdown_table

DIAMETERS = (5, 9, 15)
#: On the scale from 0 to 1. For CT, 0.05 is 100 HU.
CONTRASTS = {"ct": (0.025, 0.05, 0.1), "mri": (0.05, 0.1, 0.2)}
METHODS = {"start": None, "TV": "tv", "envelope": "envelope", "default": "auto"}
#: Between the centres of discs, in pixels.
SPACING = 24
#: The share of the tissue, the least varied, that counts as even. A prior flattens it most.
EVEN_SHARE = 0.2


class Disc(NamedTuple):
    diameter: int
    contrast: float
    pixels: np.ndarray


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of `make benchmark-quality`")
    benchmark = Benchmark(parser.parse_args(arguments).data.expanduser())
    for problem, title in TITLES.items():
        acquisitions = list(benchmark.acquisitions(problem))
        rows = {
            name: measure(acquisitions, modality_of(problem), algorithm)
            for name, algorithm in tqdm(METHODS.items(), problem)
        }
        cells = [[name, *(f"{value:.3g}" for value in row.values())] for name, row in rows.items()]
        print(f"\n{title}: share kept by diameter and contrast, and contrast invented\n")
        print(markdown_table(["", *rows["start"]], cells), flush=True)


def measure(
    acquisitions: list[Acquisition], modality: str, algorithm: str | None, prior: str | None = None
) -> dict[str, float]:
    """Each contrast in a reconstruction of its own, with discs of every size."""
    kept, invented = defaultdict(list), []
    for acquisition in acquisitions:
        truth = np.asarray(acquisition.truth)
        without = _reconstructed(acquisition, modality, algorithm, prior)
        invented.append(false_contrast(without, truth))
        for turn, contrast in enumerate(CONTRASTS[modality]):
            discs = place_discs(truth, contrast, turn)
            added = torch.tensor(sum(contrast * disc.pixels for disc in discs), dtype=torch.float32)
            measurement = acquisition.measurement + acquisition.operator.forward(added[None, None])
            changed = replace(acquisition, measurement=measurement)
            difference = _reconstructed(changed, modality, algorithm, prior) - without
            for disc in discs:
                kept[disc.diameter, contrast].append(difference[disc.pixels].mean() / contrast)
    shares = {
        f"{diameter} px, {contrast:g}": round(float(np.mean(kept[diameter, contrast])), 2)
        for diameter, contrast in product(DIAMETERS, CONTRASTS[modality])
        if kept[diameter, contrast]
    }
    return shares | {"invented": round(float(np.percentile(np.concatenate(invented), 99)), 4)}


def even_tissue(truth: np.ndarray) -> np.ndarray:
    smooth = ndimage.gaussian_filter(truth, 1.5)
    side = max(DIAMETERS)
    low, high = ndimage.minimum_filter(smooth, side), ndimage.maximum_filter(smooth, side)
    tissue = (low > 0.15) & (high < 0.8)
    require(tissue.any(), "A slice has no even tissue to put discs in. Use slices of patients.")
    return tissue & (high - low <= np.quantile((high - low)[tissue], EVEN_SHARE))


def place_discs(truth: np.ndarray, contrast: float, seed: int) -> list[Disc]:
    candidates = np.random.default_rng(seed).permutation(np.argwhere(even_tissue(truth)))
    discs, (rows, columns) = [], np.indices(truth.shape)
    for diameter in cycle(np.roll(DIAMETERS, seed).tolist()):
        if not len(candidates):
            break
        row, column = candidates[0]
        discs.append(
            Disc(diameter, contrast, np.hypot(rows - row, columns - column) <= diameter // 2)
        )
        candidates = candidates[np.hypot(*(candidates - candidates[0]).T) >= SPACING]
    return discs


def false_contrast(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The size of the error's mean over a disc of 9 pixels, at each place in even tissue."""
    disc = np.hypot(*np.mgrid[-4:5, -4:5]) <= 4
    return abs(ndimage.convolve(image - truth, disc / disc.sum()))[even_tissue(truth)]


def _reconstructed(
    acquisition: Acquisition, modality: str, algorithm: str | None, prior: str | None
) -> np.ndarray:
    fidelity = Fidelity(acquisition.operator, acquisition.measurement)
    if algorithm is None:
        return plane(fidelity.start)
    method, lpn = choose(Method(algorithm), prior, modality)
    return plane(solve(lpn, fidelity, acquisition.noise_std, method).image)


if __name__ == "__main__":
    run_script(main)
