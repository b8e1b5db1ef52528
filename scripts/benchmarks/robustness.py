"""`make benchmark-robustness`: the default at other noise levels, and with more iterations."""

import argparse
from functools import cache
from pathlib import Path

import numpy as np
from tqdm import tqdm

from lpn_pipeline.solvers.solve import Method
from scripts.benchmarks.climb import climb
from scripts.benchmarks.data import Benchmark
from scripts.benchmarks.quality import score
from scripts.cases import TITLES, modality_of
from scripts.command import run_script
from scripts.markdown import markdown_table

NOISE_FACTORS = {"a quarter of the noise": 0.25, "four times the noise": 4.0}
STRENGTH_STEP = 2**0.5
#: In dB.
LEAST_GAIN = 0.005
LONG = Method("auto", iterations=300, tolerance=0)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of `make benchmark-quality`")
    benchmark = Benchmark(parser.parse_args(arguments).data.expanduser())
    columns = [column(benchmark, problem) for problem in tqdm(TITLES)]
    labels = [f"{label}: automatic / best" for label in NOISE_FACTORS]
    labels.append(f"`iterations={LONG.iterations} tolerance=0`")
    print("\nMean PSNR in dB\n")
    print(markdown_table(["", *TITLES], [list(row) for row in zip(labels, *columns, strict=True)]))


def column(benchmark: Benchmark, problem: str) -> list[str]:
    pairs = (automatic_and_best(benchmark, problem, noise) for noise in NOISE_FACTORS.values())
    cells = [f"{automatic:.2f} / {best:.2f}" for automatic, best in pairs]
    return [*cells, f"{mean_psnr(benchmark, problem, LONG):.2f}"]


def automatic_and_best(benchmark: Benchmark, problem: str, noise: float) -> tuple[float, float]:
    """The mean PSNR at a strength of 1, and at the best strength."""

    @cache
    def at(strength: float) -> float:
        return mean_psnr(benchmark, problem, Method("auto", strength=strength), noise)

    return at(1), at(climb(at, 1, STRENGTH_STEP, LEAST_GAIN))


def mean_psnr(benchmark: Benchmark, problem: str, method: Method, noise: float = 1) -> float:
    slices = benchmark.acquisitions(problem, noise)
    return float(np.mean([score(each, modality_of(problem), method).psnr for each in slices]))


if __name__ == "__main__":
    run_script(main)
