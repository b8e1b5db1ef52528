"""The table and the figure of `make improperly-trained`."""

import math
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from lpn_pipeline.files import write_json
from lpn_pipeline.reporting import panels
from scripts.cases import Run
from scripts.figures.curves import SHARE_LABEL, draw_curves, draw_objectives, remaining_share
from scripts.markdown import markdown_table

#: The heading and the format of each key of a summary.
COLUMNS = {
    "network": ("network", ""),
    "training": ("training", ""),
    "denoising_gain": ("denoises by (dB)", ".1f"),
    "iterations": ("iterations", "d"),
    "last_step": ("last step", ".0e"),
    "largest_rise": ("largest rise", ".1g"),
    "psnr": ("PSNR (dB)", ".1f"),
}
_BLANKS = {"largest_rise": "no objective", "denoising_gain": "no denoiser"}


@dataclass(frozen=True)
class Trial:
    network: str
    training: str
    #: None for a guide.
    denoising_gain: float | None
    run: Run

    def steps(self) -> list[float]:
        return [row.step_length for row in self.run.trace]

    def objective(self) -> list[float]:
        """As a share of its range over the run. Empty for a denoiser that has no objective."""
        values = [row.objective for row in self.run.trace]
        return [] if math.isnan(values[0]) else remaining_share(values)

    def summary(self) -> dict[str, Any]:
        rises = [max(after - before, 0.0) for before, after in pairwise(self.objective())]
        return {
            "network": self.network,
            "training": self.training,
            "denoising_gain": self.denoising_gain,
            "iterations": len(self.run.trace),
            "first_step": self.steps()[0],
            "last_step": self.steps()[-1],
            "largest_rise": max(rises, default=None),
            "psnr": self.run.psnr[-1],
        }


def report(trials: list[Trial], start_psnr: float, setting: str, folder: Path) -> None:
    summaries = [trial.summary() for trial in trials]
    write_json(folder / "results.json", {"start_psnr": start_psnr, "runs": summaries})
    panels.save_figure(draw(trials, setting), folder / "figure.png")
    print(f"\n{table(summaries)}\n\nThe start scores {start_psnr:.1f} dB.\nResults: {folder}")


def table(summaries: list[dict[str, Any]]) -> str:
    rows = [
        [
            _BLANKS[key] if summary[key] is None else format(summary[key], style)
            for key, (_, style) in COLUMNS.items()
        ]
        for summary in summaries
    ]
    return markdown_table([heading for heading, _ in COLUMNS.values()], rows)


def draw(trials: list[Trial], setting: str) -> Figure:
    families = {name: list(family) for name, family in groupby(trials, lambda each: each.network)}
    figure = Figure(figsize=(15, 8.5), layout="constrained")
    figure.suptitle("Plug-and-play with improperly trained denoisers and guides", fontsize=14)
    grid = figure.subplots(3, len(families), sharey="row")
    for (steps, objectives, scores), network in zip(grid.T, families, strict=True):
        family = families[network]
        draw_curves(steps, {each.training: each.steps() for each in family}, network, log=True)
        if family[0].objective():
            draw_objectives(objectives, {each.training: each.objective() for each in family})
        else:
            objectives.set_axis_off()
            objectives.annotate("no known objective", (0.5, 0.5), xycoords=objectives, ha="center")
        draw_curves(scores, {each.training: each.run.psnr for each in family})
    labels = ("step length", SHARE_LABEL, "PSNR (dB)")
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    for scores in grid[-1, [0, -1]]:  # the guides are trained in other ways than the denoisers
        scores.legend(frameon=False, fontsize=9)
    figure.supxlabel(setting, fontsize=10, color=panels.GREY)
    return figure
