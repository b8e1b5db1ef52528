"""`make benchmark-volumes`: what the prior across slices and frames gains, and what it keeps."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lpn_pipeline.api import reconstruct_scan, score
from lpn_pipeline.errors import require
from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.pipeline.keys import DatasetKeys, ProblemKeys
from lpn_pipeline.pipeline.problems import NAMED_PROBLEMS
from lpn_pipeline.pipeline.reconstruction import Reconstructor
from lpn_pipeline.pipeline.simulated import Simulated
from lpn_pipeline.pipeline.source import Prepared, Request
from lpn_pipeline.solvers.solve import Method
from scripts.benchmarks.faint import place_discs
from scripts.benchmarks.films import read_film, sampled
from scripts.cases import modality_of
from scripts.command import run_script
from scripts.markdown import markdown_table

VOLUMES = {"ct": "volumes/ct/test", "mri": "volumes/mri/val"}
FILMS = "volumes/cine/test"
PROBLEMS = ("ct_low_dose", "ct_sparse_view", "mri_r4")
#: Of the faint objects, in pixels, and on the scale from 0 to 1.
DIAMETER, CONTRASTS = 9, {"ct": 0.05, "mri": 0.1}
#: The slices around the faint objects that are solved.
FAINT_SLICES = 9

#: From what is added to the truth, or None, and the key `across`, to the images.
Solver = Callable[[np.ndarray | None, bool | str], np.ndarray]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"holds {', '.join([*VOLUMES.values(), FILMS])}")
    parser.add_argument("--only", choices=("quality", "faint"))
    options = parser.parse_args(arguments)
    data = options.data.expanduser()
    film = read_film(first_file(data / FILMS))
    if options.only != "faint":
        rows = [[name, *_scores(*_volume(data, name, "all"))] for name in PROBLEMS]
        rows.append(["the heart", *_scores(partial(solved_film, film), film)])
        print(markdown_table(["PSNR in dB", "`across=false`", "the default"], rows), flush=True)
    if options.only != "quality":
        rows = []
        for name in "ct_low_dose", "mri_r4":
            solver, truth = _volume(data, name, f":{FAINT_SLICES}")
            shapes = {"a sphere": _spheres, "a disc in one slice": _discs}
            rows += _kept(name, solver, truth, CONTRASTS[modality_of(name)], shapes)
        flash = {"a flash in one frame": _discs}
        rows += _kept("the heart", partial(solved_film, film), film, CONTRASTS["mri"], flash)
        print(
            f"\n{markdown_table(['', 'contrast kept of', '`across=false`', 'the default'], rows)}"
        )


def first_file(folder: Path) -> Path:
    paths = sorted(folder.glob("*.nii*"))
    require(paths, f"{folder} holds no NIfTI file. Set DATA to the folder above volumes/.")
    return paths[0]


class WithObjects(Simulated):
    """The command's simulation, with objects added to it under the same noise."""

    added: np.ndarray | None = None

    def acquire(self, index: int) -> Prepared:
        acquisition = super().acquire(index).acquisition
        if self.added is None or index >= len(self.added):
            return Prepared(acquisition)
        more = acquisition.operator.forward(self.tensor(self.added[index])[None, None])
        return Prepared(replace(acquisition, measurement=acquisition.measurement + more))


def simulated(path: Path, problem: str, slices: str, memory: float | None = None) -> WithObjects:
    modality, values = modality_of(problem), vars(NAMED_PROBLEMS[problem])
    keys = ProblemKeys(name=problem, modality=modality, **values)
    request = Request(keys, slices, memory_gigabytes=memory)
    return WithObjects(DatasetKeys("folder", str(path), modality, "all"), request)


def solved(source: WithObjects, added: np.ndarray | None, across: bool | str) -> np.ndarray:
    source.added = added
    method, lpn = choose(Method("auto"), None, source.modality)
    results = Reconstructor(source, lpn, method, across=across).solve_slices(source.indices)
    images = {result.index: result.image for result in results}
    return np.stack([images[index] for index in source.indices])


def solved_film(film: np.ndarray, added: np.ndarray | None, across: bool | str) -> np.ndarray:
    kspace = sampled(film if added is None else film + added)
    return reconstruct_scan(kspace, time_axis=0, coil_axis=1, across=across, device="cpu").images


def _volume(data: Path, problem: str, slices: str) -> tuple[Solver, np.ndarray]:
    source = simulated(first_file(data / VOLUMES[modality_of(problem)]), problem, slices)
    return partial(solved, source), np.stack([source.slices[n] for n in source.indices])


def _scores(solver: Solver, truth: np.ndarray) -> list[str]:
    return [f"{score(solver(None, across), truth).psnr:.2f}" for across in (False, "auto")]


def _kept(
    name: str,
    solver: Solver,
    truth: np.ndarray,
    contrast: float,
    shapes: Mapping[str, Callable[[np.ndarray], np.ndarray]],
) -> list[list[str]]:
    without, rows = {across: solver(None, across) for across in (False, "auto")}, []
    for title, shape in shapes.items():
        inside = shape(truth)
        added = (contrast * inside).astype(np.float32)
        changes = (solver(added, across) - plain for across, plain in without.items())
        rows.append([name, title, *(f"{each[inside].mean() / contrast:.2f}" for each in changes)])
    return rows


def _spheres(truth: np.ndarray) -> np.ndarray:
    """Round in voxels, and centred in the even tissue of the middle slice."""
    discs = place_discs(truth[len(truth) // 2], 1, seed=0)
    centres = [(len(truth) // 2, *np.argwhere(disc.pixels).mean(0)) for disc in discs]
    places = np.moveaxis(np.indices(truth.shape), 0, -1)
    distances = (np.linalg.norm(places - centre, axis=-1) for centre in centres)
    return np.any([distance <= DIAMETER // 2 for distance in distances], 0)


def _discs(truth: np.ndarray) -> np.ndarray:
    return _spheres(truth) & (np.arange(len(truth)) == len(truth) // 2)[:, None, None]


if __name__ == "__main__":
    run_script(main)
