"""`make improperly-trained`: plug-and-play PGD with denoisers that were trained badly."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor, nn
from tqdm import trange

from lpn_pipeline.files import write_json
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.problems import CTProblem, gaussian_like
from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.record import Record
from lpn_pipeline.solvers.solve import PAPER_ETA, Method
from lpn_pipeline.tensors import norm
from scripts.cases import Case, Run, plane
from scripts.command import run_script
from scripts.curves import draw_curves, remaining_share
from scripts.denoisers import NETWORKS, Training, small_samples, trained

NOISE_STD = 0.05
TRAININGS = {
    "properly trained": Training(300, NOISE_STD, "ct"),
    "untrained": Training(0, NOISE_STD, "ct"),
    "barely trained": Training(10, NOISE_STD, "ct"),
    "wrong noise": Training(300, 5 * NOISE_STD, "ct"),
    "wrong modality": Training(300, NOISE_STD, "mri"),
}
PROBLEM = CTProblem(angles=30, noise_std=0.5, bins=96)
ITERATIONS = 1000
#: Pixels belong in [0, 1]. A run is stopped here, before it overflows.
DIVERGED = 1e6

#: By network, and then by training.
Runs = dict[str, dict[str, Run]]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where figure.png and results.json go")
    folder = parser.parse_args(arguments).folder

    held_out, *others = small_samples("ct")
    images, clean = {"ct": others, "mri": small_samples("mri")}, held_out[None, None]
    case = Case("ct_sparse_view", PROBLEM.simulate(clean, seed=0))
    runs: Runs = {network: {} for network in NETWORKS}
    rows = []
    for network in NETWORKS:
        for name, training in TRAININGS.items():
            denoiser = trained(network, training, images[training.modality])
            run = runs[network][name] = plug_and_play(case, denoiser, f"{network}, {name}")
            gain = {"denoising_gain": denoising_gain(denoiser, clean)}
            rows.append({"network": network, "training": name} | gain | outcome(run))

    start = psnr(case.start, case.truth)
    write_json(folder / "results.json", {"start_psnr": start, "runs": rows})
    panels.save_figure(draw(case, runs), folder / "figure.png")
    print(f"\n{table(rows)}\n\nThe start scores {start:.2f} dB.\nResults: {folder}")


def plug_and_play(case: Case, denoiser: nn.Module, label: str) -> Run:
    if isinstance(denoiser, LPN):
        return case.run(denoiser, Method("pgd", ITERATIONS, tolerance=0, eta=PAPER_ETA), label)
    return run_without_objective(case, denoiser, ITERATIONS, label)


def run_without_objective(case: Case, denoiser: nn.Module, iterations: int, label: str) -> Run:
    """The iteration of `pgd`, x ← f(x − η∇fid(x)), for an f that is no prox."""
    x, step = case.fidelity.start, PAPER_ETA / case.fidelity.lipschitz
    trace, scores = [], []
    for iteration in trange(1, iterations + 1, desc=label):
        previous, x = x, denoiser(x - step * case.fidelity(x)[1])
        trace.append(Record(iteration, math.nan, norm(x - previous), math.nan, iteration))
        scores.append(psnr(plane(x), case.truth))
        if x.abs().max() > DIVERGED:
            break
    return Run(plane(x), trace, scores)


def denoising_gain(denoiser: nn.Module, clean: Tensor) -> float:
    """In dB, of one pass at the proper noise level: how good a denoiser the training made."""
    noisy = clean + NOISE_STD * gaussian_like(clean, seed=0)
    return 20 * math.log10(norm(noisy - clean) / norm(denoiser(noisy) - clean))


def outcome(run: Run) -> dict[str, Any]:
    objective = np.array([row.objective for row in run.trace])
    rise = max(np.diff(objective).max(), 0.0) / np.ptp(objective)
    return {
        "iterations": len(run.trace),
        "first_step": run.trace[0].step_length,
        "last_step": run.trace[-1].step_length,
        "largest_rise": float(rise) if np.isfinite(rise) else None,
        "psnr": run.psnr[-1],
    }


def table(rows: list[dict[str, Any]]) -> str:
    """In Markdown. A rise is of the objective, as a share of its range over the run."""
    columns = {
        "network": ("network", "", 17),
        "training": ("training", "", 16),
        "denoising_gain": ("denoises by (dB)", ".1f", 16),
        "iterations": ("iterations", "d", 10),
        "last_step": ("last step", ".0e", 9),
        "largest_rise": ("largest rise", ".1g", 12),
        "psnr": ("PSNR (dB)", ".1f", 9),
    }
    lines = [[heading.ljust(width) for heading, _, width in columns.values()]]
    lines.append(["-" * len(heading) for heading in lines[0]])
    for row in rows:
        lines.append(
            [
                ("no objective" if row[key] is None else format(row[key], style)).ljust(width)
                for key, (_, style, width) in columns.items()
            ]
        )
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def draw(case: Case, runs: Runs) -> Figure:
    figure = Figure(figsize=(14, 9.5), layout="constrained")
    figure.suptitle("Plug-and-play PGD with improperly trained denoisers", fontsize=14)
    grid = figure.subplots(3, len(runs), sharey="row")
    for (steps, objectives, scores), (network, family) in zip(grid.T, runs.items(), strict=True):
        lengths = {name: [row.step_length for row in run.trace] for name, run in family.items()}
        draw_curves(steps, lengths, f"{network}: step length", log=True)
        values = {name: [row.objective for row in run.trace] for name, run in family.items()}
        if np.isfinite(next(iter(values.values()))).all():
            shares = {name: remaining_share(objective) for name, objective in values.items()}
            draw_curves(objectives, shares, "objective: share of its fall still to come", log=True)
        else:
            objectives.set_axis_off()
            objectives.annotate("no objective exists", (0.5, 0.5), xycoords=objectives, ha="center")
        draw_curves(scores, {name: run.psnr for name, run in family.items()}, "PSNR (dB)")
    figure.legend(*scores.get_legend_handles_labels(), loc="outside right center", frameon=False)
    height, width = case.truth.shape
    figure.supxlabel(
        f"A sample CT slice at {height} × {width} from {PROBLEM.angles} angles. "
        "Small networks, trained on the other sample images.",
        fontsize=10,
        color=panels.GREY,
    )
    return figure


if __name__ == "__main__":
    run_script(main)
