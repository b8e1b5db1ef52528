"""The default, and a raw volume from file to file, against release 0.2.0 from the git history."""

import io
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.slices import MODALITIES, PAPER_SIDES, acquire
from scripts.benchmarks.speed.timing import Stopwatch
from scripts.benchmarks.spheres import Scanner, counts, random_phantom

RELEASE, COMMIT = "release 0.2.0", "c22e4bd"
ROWS, BINS, VIEWS, PHOTONS = 135, 160, 91, 10_000
_ROOT = Path(__file__).parents[3]


def pairs(shrink: int) -> Iterator[Pair]:
    earlier = _unpacked_release()
    for problem, modality in MODALITIES.items():
        side = PAPER_SIDES[modality] // shrink
        ours, theirs = (partial(solving, tree, problem, side) for tree in (_ROOT, earlier))
        yield Pair(f"default, `{problem}`, {side}²", RELEASE, ours, theirs, repeats=3, target=2)
    yield Pair(
        f"a raw volume of {ROWS // shrink} × {BINS // shrink}², `across=false`",
        RELEASE,
        partial(commanding, _ROOT, shrink, ["across=false"]),
        partial(commanding, earlier, shrink, []),
        repeats=1,
        target=2.5,
    )


def _unpacked_release() -> Path:
    """It stays under outputs, with the kernels that it has compiled."""
    folder = _ROOT / "outputs" / f"release-{COMMIT}"
    if not (folder / "reconstruct.py").is_file():
        line = ["git", "archive", COMMIT, "conf", "lpn_pipeline", "reconstruct.py"]
        archive = subprocess.run(line, cwd=_ROOT, capture_output=True)
        require(not archive.returncode, f"This clone lacks {COMMIT}. Run git fetch --unshallow.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def solving(tree: Path, problem: str, side: int, watch: Stopwatch) -> None:
    scan = acquire(problem, side)
    arrays: dict[str, Any] = {"measurement": scan.measurement, "truth": scan.truth}
    if isinstance(scan.operator, MultiCoilMRI):
        arrays |= {"maps": scan.operator.maps[0], "mask": scan.operator.mask}
    with TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "problem.npz"), noise_std=scan.noise_std, **arrays)
        with subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("solver_process.py"), path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": str(tree)},
        ) as process:
            assert process.stdin and process.stdout
            while True:
                print(file=process.stdin, flush=True)
                seconds, psnr = map(float, process.stdout.readline().split())
                watch.lap(seconds, psnr=psnr)


def commanding(tree: Path, shrink: int, keys: list[str], watch: Stopwatch) -> None:
    """The first run, of two slices, compiles the kernels."""
    rows, bins = ROWS // shrink, BINS // shrink
    phantom = random_phantom(np.random.default_rng(0), 0.45 * bins, rows, is_long=True, beads=60)
    scanner = Scanner(np.linspace(0, 180, VIEWS), rows, bins, offsets=(0, 3.3 / shrink))
    truth = phantom.volume(rows, bins, scanner.central_row)
    with TemporaryDirectory() as folder:
        with h5py.File(Path(folder, "scan.h5"), "w") as file:
            file["exchange/data"] = counts(phantom.projections(scanner), PHOTONS)
            file["exchange/data_white"] = counts(np.zeros((20, rows, bins)), PHOTONS, seed=1)
            file["exchange/theta"] = scanner.degrees
        for name, slices in ("warm", 2), ("timed", rows):
            line = ["measurement=scan.h5", f"slices={slices}", f"hydra.run.dir={name}", *keys]
            command = [sys.executable, tree / "reconstruct.py", *line, "wandb.mode=offline"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)  # type: ignore[arg-type]
            seconds, volume = watch.elapsed(), np.load(Path(folder, name, "reconstruction.npy"))
            error = np.square(volume - truth[: len(volume)]).mean()
            watch.lap(seconds, psnr=10 * np.log10(truth.max() ** 2 / error))
