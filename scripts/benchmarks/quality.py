"""`make benchmark-quality`: TV, the default and the paper's algorithms, on its four problems."""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.pipeline.paper import paper_method
from lpn_pipeline.reporting.scores import psnr, ssim
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from scripts.benchmarks.data import FILES, Benchmark
from scripts.cases import TITLES, modality_of, plane
from scripts.command import run_script
from scripts.markdown import markdown_table

PAPER_ROWS = ("pgd", "averaged", "scaled")
AS_IN_THE_PAPER = [f"{name}, as in the paper" for name in PAPER_ROWS]
WITH_ICNN = "averaged, with the ICNN"
ROWS = ("start", "TV", "default", "envelope", *AS_IN_THE_PAPER, WITH_ICNN)


def methods(modality: str) -> dict[str, Method | None]:
    """No method means the starting image itself."""
    papers = (paper_method(name, modality) for name in (*PAPER_ROWS, "averaged"))
    return dict(zip(ROWS, (None, Method("tv"), Method("auto"), Method(), *papers), strict=True))


class Score(NamedTuple):
    psnr: float
    ssim: float
    seconds: float


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"holds {', '.join(FILES)}, or benchmark/ does")
    benchmark = Benchmark(parser.parse_args(arguments).data.expanduser())
    means = {problem: mean_scores(benchmark, problem) for problem in TITLES}
    ct, mri = (len(benchmark.images[modality]) for modality in ("ct", "mri"))
    print(f"\nMean PSNR (dB) / SSIM over {ct} CT and {mri} MR slices\n")
    print(table(means, "{0.psnr:.2f} / {0.ssim:.3f}"))
    print(f"\nSeconds per slice on the CPU (threads: {torch.get_num_threads()})\n")
    print(table(means, "{0.seconds:.2f}"))


def mean_scores(benchmark: Benchmark, problem: str) -> dict[str, Score]:
    modality = modality_of(problem)
    means = {}
    for name, method in methods(modality).items():
        model = f"{modality}_icnn" if name == WITH_ICNN else None
        # Compiling the kernels happens once, and is no part of a slice's time.
        warm_up = replace(method, iterations=1) if method else None
        score(next(benchmark.acquisitions(problem)), modality, warm_up, model)
        # Each method gets new operators, so that none profits from another's cache.
        slices = tqdm(
            benchmark.acquisitions(problem), f"{problem}, {name}", len(benchmark.images[modality])
        )
        means[name] = Score(*np.mean([score(each, modality, method, model) for each in slices], 0))
    return means


def score(
    acquisition: Acquisition, modality: str, method: Method | None, model: str | None = None
) -> Score:
    """The clock runs from the measurement to the last iterate."""
    method, prior = choose(method, model, modality) if method else (None, None)
    began = time.perf_counter()
    if method and prior:
        fidelity = Fidelity(acquisition.operator, acquisition.measurement)
        image = solve(prior, fidelity, acquisition.noise_std, method).image
    else:
        image = acquisition.operator.start(acquisition.measurement)
    seconds = time.perf_counter() - began
    result, truth = plane(image), np.asarray(acquisition.truth)
    return Score(psnr(result, truth), ssim(result, truth), seconds)


def table(means: dict[str, dict[str, Score]], cell: str) -> str:
    rows = [[name, *(cell.format(column[name]) for column in means.values())] for name in ROWS]
    return markdown_table(["", *means], rows)


if __name__ == "__main__":
    run_script(main)
