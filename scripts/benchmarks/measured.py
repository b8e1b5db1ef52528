"""`make benchmark-measured`: real scans from a part of their data, against all of it."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tqdm import tqdm

from lpn_pipeline.api import reconstruct_scan
from lpn_pipeline.errors import require
from scripts.benchmarks.real_scans import (
    BRAIN,
    PRESCAN,
    TOOTH,
    peak_psnr,
    sparse_tooth,
    undersampled,
)
from scripts.command import run_script
from scripts.markdown import markdown_table

ALGORITHMS = ("tv", "envelope", "guided")

#: A title, the arrays of the file to reconstruct, and the score of an image.
Case = tuple[str, dict[str, np.ndarray], Callable[[np.ndarray], float]]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"holds any of {BRAIN}, {PRESCAN} and {TOOTH}")
    data, rows = parser.parse_args(arguments).data.expanduser(), []
    found = list(cases(data))
    require(found, f"DATA={data} holds none of {BRAIN}, {PRESCAN} and {TOOTH}. Add one.")
    with TemporaryDirectory() as folder:
        for title, arrays, score in tqdm(found):
            np.savez(path := Path(folder, "scan.npz"), **arrays)
            images = (reconstruct_scan(path, algorithm=name).images[0] for name in ALGORITHMS)
            rows.append([title, *(f"{score(image):.2f}" for image in images)])
    print("\nPSNR in dB, with no key but the algorithm\n")
    print(markdown_table(["", *ALGORITHMS], rows))


def cases(data: Path) -> Iterator[Case]:
    for name, title, phase_axis in (BRAIN, "a brain", 2), (PRESCAN, "a prescan", 1):
        for rate in (2, 3) if (data / name).is_file() else ():
            kspace, truth = undersampled(np.load(data / name).swapaxes(phase_axis, 2), rate)
            score = partial(peak_psnr, truth=truth)
            yield f"{title}, {len(kspace)} coils, R = {rate}", {"kspace": kspace.numpy()}, score
    if (data / TOOTH).is_file():
        tooth = sparse_tooth(data / TOOTH)
        yield "a tooth, from every fifth view", tooth.arrays(), tooth.psnr


if __name__ == "__main__":
    run_script(main)
