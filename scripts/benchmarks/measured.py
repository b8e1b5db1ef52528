"""`make benchmark-measured`: real scans from a part of their data, judged by the rest."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from lpn_pipeline.api import ScanResult, reconstruct_scan
from lpn_pipeline.errors import require
from scripts.benchmarks.real_scans import (
    BRAIN,
    PRESCAN,
    TOOTH,
    line_prediction,
    peak_psnr,
    sparse_tooth,
    undersampled,
)
from scripts.command import run_script
from scripts.markdown import markdown_table

ALGORITHMS = ("tv", "envelope", "guided")


class Case(NamedTuple):
    title: str
    #: Of the file to reconstruct.
    arrays: dict[str, np.ndarray]
    #: Both in dB. The first judges by the samples that were left out. The second is the PSNR
    #: against the whole scan's classical image, which shares the noise of those that were kept.
    prediction: Callable[[ScanResult], float]
    psnr: Callable[[np.ndarray], float]

    def saved(self, folder: Path) -> Path:
        np.savez(path := folder / "scan.npz", **self.arrays)  # type: ignore[arg-type]
        return path


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"holds any of {BRAIN}, {PRESCAN} and {TOOTH}")
    data, rows = parser.parse_args(arguments).data.expanduser(), []
    found = list(cases(data))
    require(found, f"DATA={data} holds none of {BRAIN}, {PRESCAN} and {TOOTH}. Add one.")
    with TemporaryDirectory() as folder:
        for case in tqdm(found):
            path = case.saved(Path(folder))
            results = (reconstruct_scan(path, algorithm=name) for name in ALGORITHMS)
            cells = (f"{case.prediction(r):.2f} / {case.psnr(r.images[0]):.2f}" for r in results)
            rows.append([case.title, *cells])
    print("\nIn dB: the prediction of the samples left out / the PSNR against the whole scan\n")
    print(markdown_table(["", *ALGORITHMS], rows))


def cases(data: Path) -> Iterator[Case]:
    for name, title, phase_axis in (BRAIN, "a brain", 2), (PRESCAN, "a prescan", 1):
        for rate in (2, 3) if (data / name).is_file() else ():
            kspace, truth = undersampled(full := np.load(data / name).swapaxes(phase_axis, 2), rate)
            yield Case(
                f"{title}, {len(kspace)} coils, R = {rate}",
                {"kspace": kspace.numpy()},
                partial(line_prediction, full=full, kept=kspace.numpy()),
                partial(peak_psnr, truth=truth),
            )
    if (data / TOOTH).is_file():
        tooth = sparse_tooth(data / TOOTH)
        yield Case("a tooth, from every fifth view", tooth.arrays(), tooth.prediction, tooth.psnr)


if __name__ == "__main__":
    run_script(main)
