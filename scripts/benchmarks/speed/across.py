"""The prior across slices and frames: its cost, its growth, and svmbir and BART beside it."""

import shutil
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel
import numpy as np
import torch

from lpn_pipeline.api import reconstruct_scan, score
from lpn_pipeline.ct.operators.base import Projector
from lpn_pipeline.formats.arrays.files import read_array
from scripts.benchmarks.climb import climb
from scripts.benchmarks.films import read_film, sampled, write_film
from scripts.benchmarks.real_scans import data_folder
from scripts.benchmarks.speed.bart import run_bart
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.timing import Stopwatch
from scripts.benchmarks.volumes import FILMS, VOLUMES, first_file, simulated, solved

PROBLEM = "ct_low_dose"
#: The volume that grows is the middle of each slice, mirrored end to end to so many slices.
SIDE, FEW, MANY, GIGABYTES = 128, 48, 480, 0.8


def pairs(shrink: int) -> Iterator[Pair]:
    if not _has_data():
        return
    volume, film = partial(of_the_volume, "auto"), partial(of_the_film, "auto")
    what, alone = f"a volume, `{PROBLEM}`", "`across=false`"
    yield Pair(what, alone, volume, partial(of_the_volume, False), 1, target=1 / 2.2)
    yield Pair("a beating heart", alone, film, partial(of_the_film, False), 1, target=1 / 2.2)
    many, few = (partial(of_many_slices, count // shrink) for count in (MANY, FEW))
    yield Pair(
        f"{MANY // shrink} slices of {SIDE}²", f"{FEW // shrink} of them", many, few, 1, None
    )
    if find_spec("svmbir"):
        yield Pair(what, "svmbir, its best sharpness", volume, with_svmbir, 1, None)
    if shutil.which("bart"):
        yield Pair(
            "a beating heart", "BART's temporal TV, its best weight", film, with_bart, 1, None
        )


def sections(shrink: int, cpu_time: bool) -> Iterator[str]:
    if not _has_data():
        yield f"`across` is skipped. LPN_TEST_DATA must hold {VOLUMES['ct']} and {FILMS}."


def of_the_volume(across: bool | str, watch: Stopwatch) -> None:
    path = first_file(data_folder() / VOLUMES["ct"])
    solved(simulated(path, PROBLEM, "1"), None, False)  # loads the kernels
    watch.lap()
    while True:
        images = solved(source := simulated(path, PROBLEM, "all"), None, across)
        watch.lap(watch.elapsed(), psnr=score(images, list(source.slices)).psnr)


def of_many_slices(count: int, watch: Stopwatch) -> None:
    whole = nibabel.load(first_file(data_folder() / VOLUMES["ct"]))
    assert isinstance(whole, nibabel.Nifti1Image)
    top, left = (np.array(whole.shape[:2]) - SIDE) // 2
    middle = np.asarray(whole.dataobj[top : top + SIDE, left : left + SIDE])
    values = np.pad(middle, [(0, 0), (0, 0), (0, count)], "reflect")[..., :count]
    with TemporaryDirectory() as folder:
        nibabel.save(nibabel.Nifti1Image(values, whole.affine), path := Path(folder, "long.nii"))
        for slices in "1", "all":
            solved(simulated(path, PROBLEM, slices, GIGABYTES), None, "auto")
            watch.lap()


def with_svmbir(watch: Stopwatch) -> None:
    """On the product's own sinograms, with its prior across slices."""
    import svmbir

    source = simulated(first_file(data_folder() / VOLUMES["ct"]), PROBLEM, "all")
    parts = [source.acquire(index).acquisition for index in source.indices]
    assert isinstance(parts[0].operator, Projector)
    geometry, truth = parts[0].operator.geometry, np.stack(list(source.slices))
    views = np.stack([part.measurement[0, 0].numpy() for part in parts], 1)
    with TemporaryDirectory() as folder:

        def psnr(smoothness: float, slices: slice = slice(None)) -> float:
            images = svmbir.recon(
                np.ascontiguousarray(views[:, slices]),
                np.radians(geometry.degrees),
                num_rows=geometry.shape[1],
                num_cols=geometry.shape[0],
                delta_channel=geometry.bin_width,
                delta_pixel=geometry.pixel_size,
                roi_radius=geometry.bins * geometry.bin_width / 2,
                sigma_y=parts[0].noise_std,
                sharpness=-np.log2(smoothness),
                num_threads=torch.get_num_threads(),
                svmbir_lib_path=folder,
                verbose=0,
            )
            return score(np.rot90(images, axes=(1, 2)), truth[slices]).psnr

        best = climb(partial(psnr, slices=slice(4)), 1.0, 2.0, 0.01)
        watch.lap()
        while True:
            watch.lap(psnr=psnr(best), sharpness=-np.log2(best))


def of_the_film(across: bool | str, watch: Stopwatch) -> None:
    film = read_film(first_file(data_folder() / FILMS))
    with TemporaryDirectory() as folder:
        path = write_film(Path(folder, "kspace"), sampled(film))
        reconstruct_scan(path, [0], across=False, iterations=1, device="cpu")  # loads the kernels
        watch.lap()
        while True:
            images = reconstruct_scan(path, across=across, device="cpu").images
            watch.lap(watch.elapsed(), psnr=score(images, film).psnr)


def with_bart(watch: Stopwatch) -> None:
    """Maps from the time average, and the overall scale that fits the truth best."""
    film = read_film(first_file(data_folder() / FILMS))
    with TemporaryDirectory() as name:
        write_film((folder := Path(name)) / "kspace", sampled(film))

        def psnr(weight: float) -> float:
            run_bart(folder, "avg -w 1024 kspace average")
            run_bart(folder, "ecalib -m1 -c0 average maps")
            run_bart(folder, f"pics -S -R T:1024:0:{weight} -i 100 kspace maps film")
            images = np.moveaxis(abs(read_array(folder / "film.cfl").squeeze()), -1, 0)
            return score(images * np.vdot(images, film) / np.vdot(images, images), film).psnr

        best = climb(psnr, 0.01, 2.0, 0.01)
        watch.lap()
        while True:
            watch.lap(psnr=psnr(best), weight=best)


def _has_data() -> bool:
    return all((data_folder() / name).is_dir() for name in (VOLUMES["ct"], FILMS))
