"""Raw k-space to an image, coil maps included, against BART's `ecalib` and `pics`.

Both start from the same files. BART gets its best ℓ1-wavelet weight and its best overall scale,
each chosen against the truth, and that search is not timed.
"""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch

from lpn_pipeline.api import reconstruct_scan
from lpn_pipeline.formats.arrays.files import read_array
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.mri.simulation import MRIProblem
from scripts.benchmarks.climb import climb
from scripts.benchmarks.films import write_cfl
from scripts.benchmarks.real_scans import BRAIN, CALIBRATION, data_folder, peak_psnr, undersampled
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.timing import Stopwatch

SLICES, RADIAL_COILS = "benchmark/mri_images.npy", 8
#: BART's default, and enough for it to come near its best.
ITERATIONS = (30, 100)
FIRST_WEIGHT, WEIGHT_STEP = 0.002, 2.0

#: Writes `kspace`, and perhaps `trajectory`, into a folder, and gives the truth.
Case = Callable[[Path], np.ndarray]


def pairs(shrink: int) -> Iterator[Pair]:
    if _reason_to_skip():
        return
    cases = {"a measured brain at R = 3": brain, "`mri_radial`, from its samples alone": radial}
    for what, case in cases.items():
        for iterations in ITERATIONS:
            peer = partial(with_bart, case, iterations)
            against = f"BART, {iterations} iterations"
            yield Pair(what, against, partial(with_the_product, case), peer, repeats=3)


def sections(shrink: int, cpu_time: bool) -> Iterator[str]:
    if reason := _reason_to_skip():
        yield f"BART is skipped. {reason}"


def with_the_product(case: Case, watch: Stopwatch) -> None:
    with tempfile.TemporaryDirectory() as name:
        truth, trajectory = case(folder := Path(name)), folder / "trajectory.cfl"
        given = trajectory if trajectory.exists() else None
        while True:
            result = reconstruct_scan(folder / "kspace.cfl", trajectory=given, device="cpu")
            watch.lap(psnr=peak_psnr(result.images[0], truth))


def with_bart(case: Case, iterations: int, watch: Stopwatch) -> None:
    with tempfile.TemporaryDirectory() as name:
        truth = case(folder := Path(name))
        _calibrate(folder, len(truth))
        weight = climb(partial(_pics, folder, truth, iterations), FIRST_WEIGHT, WEIGHT_STEP, 0.01)
        while True:
            _calibrate(folder, len(truth))
            watch.lap(psnr=_pics(folder, truth, iterations, weight), weight=weight)


def brain(folder: Path) -> np.ndarray:
    kspace, truth = undersampled(np.load(data_folder() / BRAIN), 3)
    write_cfl(folder / "kspace", kspace.permute(1, 2, 0)[:, :, None])
    return truth


def radial(folder: Path) -> np.ndarray:
    images = np.load(data_folder() / SLICES)
    truth = images[len(images) // 2]
    maps = simulated_maps(truth.shape, RADIAL_COILS)
    scan = MRIProblem(8, 0, trajectory="radial").simulate(torch.tensor(truth)[None, None], 0, maps)
    assert isinstance(scan.operator, NonCartesianMRI)
    points = torch.nn.functional.pad(len(truth) * scan.operator.nufft.trajectory, (0, 1))
    write_cfl(folder / "trajectory", points.permute(2, 1, 0))
    write_cfl(folder / "kspace", scan.measurement.permute(0, 3, 2, 1))
    return truth


def _calibrate(folder: Path, side: int) -> None:
    if not (folder / "trajectory.cfl").exists():
        run_bart(folder, f"ecalib -m1 -r {CALIBRATION} kspace maps")
        return
    run_bart(folder, f"nufft -i -t -d {CALIBRATION}:{CALIBRATION}:1 trajectory kspace coarse")
    run_bart(folder, "fft -u 3 coarse centre")
    run_bart(folder, f"resize -c 0 {side} 1 {side} centre padded")
    run_bart(folder, f"ecalib -m1 -r {CALIBRATION} padded maps")


def _pics(folder: Path, truth: np.ndarray, iterations: int, weight: float) -> float:
    off_grid = "-e -t trajectory" * (folder / "trajectory.cfl").exists()
    run_bart(folder, f"pics -l1 -r {weight} -i {iterations} {off_grid} kspace maps image")
    image = abs(read_array(folder / "image.cfl").squeeze()).astype(float)
    return peak_psnr(image * np.vdot(image, truth) / np.vdot(image, image), truth)


def run_bart(folder: Path, command: str) -> None:
    threads = os.environ | {"OMP_NUM_THREADS": str(torch.get_num_threads())}
    subprocess.run(
        ["bart", *command.split()], cwd=folder, env=threads, check=True, capture_output=True
    )


def _reason_to_skip() -> str | None:
    if not all((data_folder() / name).is_file() for name in (BRAIN, SLICES)):
        return f"Set LPN_TEST_DATA to a folder that holds {BRAIN} and {SLICES}."
    return None if shutil.which("bart") else "Install it, for example with `apt install bart`."
