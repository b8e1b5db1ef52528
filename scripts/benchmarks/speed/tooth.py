"""A real slice from every fifth view, beside svmbir. Both are given the centre."""

import os
import tempfile
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch

from lpn_pipeline.api import reconstruct_scan
from lpn_pipeline.ct.geometry import Geometry
from lpn_pipeline.ct.projectors.choice import make_projector
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.timing import Stopwatch

FILE = "raw/ct/tooth.h5"
BINS, CENTRE, EVERY = 320, 147.65, 5
OFFSET = CENTRE - (BINS - 1) / 2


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
    sinogram, degrees, score = _tooth()
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "tooth.npz"), sinogram=sinogram, angles=degrees)
        while True:
            result = reconstruct_scan(path, centre=CENTRE, check=check, device="cpu")
            watch.lap(psnr=score(result.images[0]))


def with_svmbir(watch: Stopwatch) -> None:
    """The warm-up stores its system matrix, which is then only read."""
    import svmbir

    sinogram, degrees, score = _tooth()
    options = {"center_offset": OFFSET, "num_threads": torch.get_num_threads(), "verbose": 0}
    with tempfile.TemporaryDirectory() as folder:
        while True:
            views, angles = sinogram[:, None], np.radians(degrees)
            image = svmbir.recon(views, angles, svmbir_lib_path=folder, **options)[0]
            watch.lap(psnr=score(np.rot90(image)))


def _path() -> Path:
    return Path(os.environ.get("LPN_TEST_DATA", "")).expanduser() / FILE


def _reason_to_skip() -> str | None:
    if not _path().is_file():
        return f"Set LPN_TEST_DATA to a folder that holds {FILE}, which is tomopy's."
    return None if find_spec("svmbir") else 'Run `pip install ".[benchmark]"` for svmbir.'


def _tooth() -> tuple[np.ndarray, np.ndarray, partial[float]]:
    """The sparse sinogram, binned by 2, its angles, and PSNR against the FBP of all views."""
    import h5py

    with h5py.File(_path()) as file:
        counts, flats, darks = (file[f"exchange/data{n}"][:, 0] for n in ("", "_white", "_dark"))
        degrees = file["exchange/theta"][:].astype(float)
    dark = darks.mean(0)
    integrals = -np.log((counts - dark) / (flats.mean(0) - dark))
    sinogram = integrals.reshape(len(degrees), BINS, -1).mean(2, dtype=np.float32)
    projector = make_projector(Geometry((BINS, BINS), tuple(degrees), BINS, 1, 1, OFFSET))
    reference = projector.start(torch.from_numpy(sinogram)).numpy()
    return sinogram[::EVERY], degrees[::EVERY], partial(_psnr, reference)


def _psnr(reference: np.ndarray, image: np.ndarray) -> float:
    """Within 85% of the radius."""
    places = np.arange(BINS) - (BINS - 1) / 2
    inside = np.hypot(places[:, None], places) < 0.85 * BINS / 2
    error = np.mean((image - reference)[inside] ** 2)
    return float(10 * np.log10(reference[inside].max() ** 2 / error))
