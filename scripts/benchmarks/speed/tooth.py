"""A real slice from every fifth view, against svmbir. Both are given the centre."""

import tempfile
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch

from lpn_pipeline.api import reconstruct_scan
from scripts.benchmarks.real_scans import BINS, CENTRE, OFFSET, TOOTH, data_folder, sparse_tooth
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.timing import Stopwatch


def pairs(shrink: int) -> Iterator[Pair]:
    if _reason_to_skip():
        return
    what, against = f"the tooth, {BINS}², from every fifth view", "svmbir, its defaults"
    yield Pair(what, against, partial(with_the_product, True), with_svmbir, repeats=3, target=3)
    unchecked = partial(with_the_product, False)
    yield Pair("the same, with `scan.check=false`", against, unchecked, with_svmbir, 3, None)


def sections(shrink: int, cpu_time: bool) -> Iterator[str]:
    if reason := _reason_to_skip():
        yield f"The tooth is skipped. {reason}"


def with_the_product(check: bool, watch: Stopwatch) -> None:
    tooth = sparse_tooth(data_folder() / TOOTH)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "tooth.npz"), **tooth.arrays())
        while True:
            result = reconstruct_scan(path, centre=CENTRE, check=check, device="cpu")
            watch.lap(psnr=tooth.psnr(result.images[0]))


def with_svmbir(watch: Stopwatch) -> None:
    """The warm-up stores its system matrix, which is then only read."""
    import svmbir

    tooth = sparse_tooth(data_folder() / TOOTH)
    options = {"center_offset": OFFSET, "num_threads": torch.get_num_threads(), "verbose": 0}
    with tempfile.TemporaryDirectory() as folder:
        while True:
            views, angles = tooth.sinogram[:, None], np.radians(tooth.degrees)
            image = svmbir.recon(views, angles, svmbir_lib_path=folder, **options)[0]
            watch.lap(psnr=tooth.psnr(np.rot90(image)))


def _reason_to_skip() -> str | None:
    if not (data_folder() / TOOTH).is_file():
        return f"Set LPN_TEST_DATA to a folder that holds {TOOTH}, which is tomopy's."
    return None if find_spec("svmbir") else 'Run `pip install ".[benchmark]"` for svmbir.'
