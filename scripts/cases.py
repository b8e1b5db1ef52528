"""One slice under one of the paper's problems, and what an algorithm makes of it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.mri.coil_maps import maps_for_target
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.record import Record
from lpn_pipeline.solvers.solve import Method, solve

TITLES = {
    "ct_low_dose": "Low-dose CT",
    "ct_sparse_view": "Sparse-view CT",
    "mri_r2": "MRI at R = 2",
    "mri_r4": "MRI at R = 4",
}
START_NAMES = {"ct": "Filtered back projection", "mri": "Zero-filled"}


@dataclass(frozen=True)
class Run:
    image: np.ndarray
    trace: list[Record]
    #: Of every iterate in the trace.
    psnr: list[float]


class Case:
    def __init__(self, problem: str, acquisition: Acquisition) -> None:
        assert acquisition.truth is not None
        self.problem, self.modality, self.title = problem, modality_of(problem), TITLES[problem]
        self.fidelity = Fidelity(acquisition.operator, acquisition.measurement)
        self.noise_std = acquisition.noise_std
        self.truth = acquisition.truth.numpy(force=True)
        self.start = plane(self.fidelity.start)

    def run(self, prior: LPN | str | None, method: Method, label: str = "") -> Run:
        """With no prior, the algorithm gets the bundled one, as in the command."""
        method, lpn = choose(method, prior, self.modality)
        scores, label = [], label or f"{self.problem}, {method.algorithm}"
        with tqdm(desc=label, total=method.stopping()[0]) as bar:

            def record(iterate: Tensor, _: Record) -> None:
                scores.append(psnr(plane(iterate), self.truth))
                bar.update()

            lpn = lpn.to(self.fidelity.start.device)
            image, trace = solve(lpn, self.fidelity, self.noise_std, method, record)
            bar.total = len(trace)  # a run that stops early is complete
        return Run(plane(image), trace, scores)


def load_case(problem: str, dataset: str = "sample") -> Case:
    """The middle slice of the first held-out volume, measured as `reconstruct.py` would."""
    modality = modality_of(problem)
    slices = open_dataset(dataset, modality=modality).split("auto")
    index = slices.volume(0).length // 2
    device = "cuda" if torch.cuda.is_available() else "cpu"
    clean = torch.tensor(slices[index], device=device)[None, None]
    setting = PAPER_PROBLEMS[modality][problem]
    if isinstance(setting, MRIProblem) and (kspace := slices.kspace(index)) is not None:
        maps = maps_for_target(torch.tensor(kspace), (clean.shape[-2], clean.shape[-1]))
        return Case(problem, setting.simulate(clean, index, maps))
    return Case(problem, setting.simulate(clean, index))


def modality_of(problem: str) -> str:
    return problem.partition("_")[0]


def plane(iterate: Tensor) -> np.ndarray:
    return iterate[0, 0].numpy(force=True)
