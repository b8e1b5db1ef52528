"""The sweep report's charts, for its page and as PDF."""

import io
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.sweep.jobs import SweptJob
from lpn_pipeline.reporting.sweep.keys import as_number
from lpn_pipeline.reporting.sweep.methods import Cell, Comparison
from lpn_pipeline.reporting.sweep.table import SCORES, Score

_PALETTE = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#6a3d9a", "#444444"]
_TRACES = {
    "objective": ("iteration", "Objective"),
    "psnr": ("iteration", "PSNR (dB)"),
    "step_length": ("iteration", "Step length"),
    "loss": ("step", "Loss"),
    "val_psnr": ("step", "Validation PSNR (dB)"),
}
_MAX_POINTS = 1000
_MAX_TICKS = 10

#: Cells by their series, and then by their place along the axis.
Series = dict[str, dict[str, Cell]]


def colours(count: int) -> list[str]:
    if count <= len(_PALETTE):
        return _PALETTE[:count]
    return [to_hex(colour) for colour in colormaps["turbo"](np.linspace(0.03, 0.97, count))]


@dataclass
class Chart:
    figure: Figure
    #: Each series' colour. The page draws its own legend from it.
    legend: dict[str, str]

    def svg(self) -> str:
        text = io.StringIO()
        with rc_context({"svg.fonttype": "none"}), panels.any_script():
            self.figure.savefig(
                text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
            )
        document = text.getvalue()
        return document[document.index("<svg") :]

    def with_legend(self) -> Figure:
        """The figure, made taller by a legend below it."""
        if self.legend:
            labels = [_shorten(label, 70) for label in self.legend]
            width, height = self.figure.get_size_inches()
            across = max(int(width / (0.07 * max(map(len, labels)) + 0.8)), 1)
            self.figure.set_size_inches(width, height + 0.2 * math.ceil(len(labels) / across) + 0.1)
            lines = [Line2D([], [], color=colour, marker="o") for colour in self.legend.values()]
            legend = self.figure.legend(
                lines, labels, loc="outside lower center", ncols=across, frameon=False, fontsize=9
            )
            for text in legend.get_texts():
                text.set_parse_math(False)
        return self.figure


def score_chart(jobs: Sequence[SweptJob], key: str) -> Chart | None:
    """Plot scores against `key`, or against the jobs, pooled over slices and seeds."""
    jobs = [job for job in jobs if job.status == "finished"]
    scores = [s for s in SCORES if s.charted and any(s.key in job.scores for job in jobs)]
    series: Series = defaultdict(lambda: defaultdict(Cell))
    for job, label in zip(jobs, _labels(jobs, without=(key, "seed")), strict=True):
        series[label][job.settings[key] if key else job.name].add(job)
    return _error_bars(series, scores, _shorten(key or "job", 40), may_be_numeric=bool(key))


def method_chart(comparison: Comparison, scores: Sequence[Score]) -> Chart | None:
    """Plot the table: each method's scores, with a series for each problem."""
    series = {problem: comparison.column(problem) for problem in comparison.problems}
    return _error_bars(series, scores, "", may_be_numeric=False)


def trace_chart(jobs: Sequence[SweptJob]) -> Chart | None:
    """Overlay the jobs' traces. A curve's id is trace-N-COLUMN, N being its job's place."""
    curves = {column: [_curve(job, column) for job in jobs] for column in _TRACES}
    curves = {column: lines for column, lines in curves.items() if any(map(len, lines))}
    if not curves:
        return None
    figure, palette = _figure(len(curves)), colours(len(jobs))
    for axes, (column, lines) in zip(figure.axes, curves.items(), strict=True):
        for number, (line, colour) in enumerate(zip(lines, palette, strict=True)):
            style = ".-" if len(line) <= 20 else "-"
            axes.plot(*line.T, style, color=colour, gid=f"trace-{number}-{column}")
        if "psnr" not in column and panels.spans_decades(np.concatenate(lines)[:, 1].tolist()):
            axes.set_yscale("log")
        panels.use_whole_number_ticks(axes)
        panels.style_axes(axes, *_TRACES[column])
    named = zip(jobs, _labels(jobs), palette, strict=True)
    return Chart(figure, {label or job.label: colour for job, label, colour in named if job.trace})


def _labels(jobs: Sequence[SweptJob], without: Sequence[str] = ()) -> list[str]:
    """Each job's swept settings, less those that it left unset and the folders that all share."""
    parts: list[list[str]] = [[] for _ in jobs]
    for key in dict.fromkeys(key for job in jobs for key in job.settings if key not in without):
        values = {n: job.settings.get(key, "default") for n, job in enumerate(jobs)}
        values = {
            n: value for n, value in values.items() if value not in ("null", "default", "auto")
        }
        shown = _differing_parts([*values.values()]) if values else []
        for n, value in zip(values, shown, strict=True):
            parts[n].append(f"{key}={value}")
    return [", ".join(each) for each in parts]


def _error_bars(
    series: Series, scores: Sequence[Score], x_label: str, may_be_numeric: bool
) -> Chart | None:
    """Means, with a bar of one standard deviation either way."""
    if not scores:
        return None
    legend = dict(zip(series, colours(len(series)), strict=True))
    values = list(dict.fromkeys(value for cells in series.values() for value in cells))
    numbers = {value: x for value in values if (x := as_number(value)) is not None}
    numeric = may_be_numeric and len(numbers) == len(values)
    ordered = sorted(values, key=lambda value: numbers.get(value, math.inf))
    places = {value: numbers[value] if numeric else i for i, value in enumerate(ordered)}

    figure = _figure(len(scores))
    for axes, score in zip(figure.axes, scores, strict=True):
        for number, (label, cells) in enumerate(series.items()):
            # Series stand side by side within a category, so that equal scores stay visible.
            shift = 0 if numeric else 0.4 * ((number + 0.5) / len(series) - 0.5)
            points = sorted(
                (places[value] + shift, summary[0], summary[1] or math.nan)
                for value, cell in cells.items()
                if (summary := cell.summary(score.key))
            )
            x, means, deviations = np.reshape(points, (-1, 3)).T
            axes.plot(x, means, "o-" if numeric else "o", color=legend[label])
            if np.isfinite(deviations).any():
                axes.errorbar(x, means, deviations, fmt="none", color=legend[label], capsize=3)
        _mark_values(axes, places, numeric)
        panels.style_axes(axes, x_label, score.title)
    return Chart(figure, {label: colour for label, colour in legend.items() if label})


def _curve(job: SweptJob, column: str) -> np.ndarray:
    x_column = _TRACES[column][0]
    points = np.array([(row.get(x_column), row.get(column)) for row in job.trace], float)
    points = points.reshape(-1, 2)
    points = points[np.isfinite(points).all(axis=1)]
    if column == "step_length":
        points = points[points[:, 1] > 0]
    kept = np.linspace(0, len(points) - 1, min(len(points), _MAX_POINTS))
    return points[kept.round().astype(int)]


def _mark_values(axes: Axes, places: dict[str, float], numeric: bool) -> None:
    if not numeric:
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif panels.spans_decades(list(places.values()), ratio=8):
        axes.set_xscale("log")
    spread = axes.xaxis.get_transform().transform(np.array(list(places.values()), float))
    if numeric and np.any(np.diff(spread) < np.ptp(spread) / _MAX_TICKS):
        return  # The values lie too close for a label each, so the usual ticks stay.
    labels = [_shorten(value, 22) for value in _differing_parts(list(places))]
    crowded = max(map(len, labels)) * len(labels) > 45
    axes.set_xticks([], minor=True)
    axes.set_xticks(
        list(places.values()),
        labels,
        parse_math=False,
        rotation=35 if crowded else 0,
        horizontalalignment="right" if crowded else "center",
    )


def _differing_parts(values: list[str]) -> list[str]:
    """Leave out the folders and file names that all of several paths share."""
    paths = [value.split("/") for value in values]
    nested = [path for path in paths if path[1:]] or paths
    shared = set(nested[0]).intersection(*nested)
    return ["/".join([part for part in path if part not in shared] or path) for path in paths]


def _shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else f"…{text[1 - limit :]}"


def _figure(columns: int) -> Figure:
    figure = Figure(figsize=(min(5.2 * columns, 12.3), 3.4), layout="constrained")
    figure.subplots(1, columns)
    return figure
