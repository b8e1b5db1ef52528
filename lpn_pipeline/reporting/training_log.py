"""What a training run writes along with its model: its trace, scores and figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure, SubFigure
from numpy.lib.stride_tricks import sliding_window_view

from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.tables import write_metrics, write_trace

Example = tuple[np.ndarray, np.ndarray, np.ndarray]

_WINDOW = (0.0, 1.0)
_TITLES = "Truth", "Input", "Result"


class TrainingRow(NamedTuple):
    step: int
    loss: float
    learning_rate: float
    val_psnr: float | None = None


def write_training_outputs(
    folder: Path,
    history: Sequence[TrainingRow],
    example: Example | None,
    titles: Sequence[str] = _TITLES,
    score_name: str = "PSNR",
    **more: float,
) -> dict[str, Any]:
    """Write the files, and return the metrics and `more`. `example` has the `titles`, in [0, 1]."""
    write_trace(folder, TrainingRow._fields, history)
    panels.save_figure(
        _training_figure(history, example, titles, score_name), folder / "figure.png"
    )
    if example is not None:
        panels.save_preview(folder / "preview.png", example[2], _WINDOW)
    validated = {row.step: float(row.val_psnr) for row in history if row.val_psnr is not None}
    best = max(validated, key=validated.__getitem__, default=0)
    metrics = {
        "steps": int(history[-1].step) if history else 0,
        "loss": float(history[-1].loss) if history else None,
        "val_psnr": validated[max(validated)] if validated else None,
        "best_step": int(best) or None,
        "best_val_psnr": validated.get(best),
    }
    return write_metrics(folder, metrics | more)


def _training_figure(
    history: Sequence[TrainingRow], example: Example | None, titles: Sequence[str], score_name: str
) -> Figure:
    heights = [3.2] if example is None else [3.2, 4.2]
    figure = Figure(figsize=(12, sum(heights)), layout="constrained")
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    _draw_curves(rows[0], history, score_name)
    if example is not None:
        for axes, title, image in zip(rows[1].subplots(1, 3), titles, example, strict=True):
            is_scored = titles[0] == "Truth" != title
            caption = panels.score_caption(image, example[0]) if is_scored else ""
            panels.draw_image(axes, image, _WINDOW, title, caption)
    return figure


def _draw_curves(figure: SubFigure, history: Sequence[TrainingRow], score_name: str) -> None:
    score = f"Validation {score_name} (dB)"
    curves = {"loss": "Loss", "val_psnr": score, "learning_rate": "Learning rate"}
    if all(row.val_psnr is None for row in history):
        del curves["val_psnr"]
    plots = figure.subplots(1, len(curves), sharex=True)
    for axes, (column, title) in zip(plots, curves.items(), strict=True):
        points = [(row.step, getattr(row, column)) for row in history]
        panels.draw_curve(axes, points, "step", title)
    # Every step draws other images and noise, which can hide the trend.
    if (span := len(history) // 20) >= 5:
        means = sliding_window_view([(row.step, row.loss) for row in history], span, 0).mean(-1)
        plots[0].plot(*means.T, color=panels.ORANGE, label=f"mean of {span} steps")
        plots[0].legend(frameon=False, fontsize=9)
