"""A reconstruction's figure.png and preview.png."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.parts import SliceResult
from lpn_pipeline.reporting.status import plain

_PANEL_INCHES = 3.2


def write_slice_figures(folder: Path, result: SliceResult, title: str) -> None:
    # The truth's scale is the same for every job of a sweep, so their previews compare.
    known = result.truth is not None
    window = (0.0, result.data_range) if known else panels.display_window(result.image)
    height, width = result.image.shape
    image_inches = 2 * _PANEL_INCHES * np.clip(height / width, 0.35, 1.4) + 0.4
    columns = 4 if known else 3
    figure = Figure(figsize=(columns * _PANEL_INCHES + 1, image_inches + 3.3), layout="constrained")
    heading = textwrap.fill(f"{plain(title)}  ·  slice {result.index}", 25 * columns, max_lines=2)
    figure.suptitle(heading, fontsize=14, parse_math=False)
    above, below = figure.subfigures(2, squeeze=False, height_ratios=[image_inches, 2.8]).flat
    _draw_images(above, result, window)
    _draw_traces(below, result)
    panels.save_figure(figure, folder / "figure.png")
    panels.save_preview(folder / "preview.png", result.image, window)


def _draw_images(figure: SubFigure, result: SliceResult, window: panels.Window) -> None:
    truth = result.truth
    shown = [] if truth is None else [("Truth", truth, "", window, "gray")]
    for name, image in (("Start", result.start), ("Result", result.image)):
        shown.append(
            (name, image, panels.score_caption(image, truth, result.data_range), window, "gray")
        )
    difference = np.abs(result.image - (result.start if truth is None else truth))
    name = "|Result − start|" if truth is None else "Error, |result − truth|"
    shown.append((name, difference, "", panels.display_window(difference), "magma"))

    rows, columns = panels.most_detailed_region(result.image if truth is None else truth)
    corner = (columns.start - 0.5, rows.start - 0.5)
    width, height = columns.stop - columns.start, rows.stop - rows.start
    grid = figure.subplots(2, len(shown), squeeze=False)
    for (whole, zoom), (name, image, caption, limits, colours) in zip(grid.T, shown, strict=True):
        drawn = panels.draw_image(whole, image, limits, name, caption, colours)
        whole.add_patch(Rectangle(corner, width, height, fill=False, edgecolor=panels.ORANGE))
        panels.draw_image(zoom, image[rows, columns], limits, caption="zoom", colours=colours)
    bar = figure.colorbar(drawn, ax=grid[:, -1], shrink=0.7, aspect=35, extend="max")
    bar.ax.tick_params(labelsize=9, colors=panels.GREY)


def _draw_traces(figure: SubFigure, result: SliceResult) -> None:
    titles = {"objective": "Objective", "psnr": "PSNR (dB)", "step_length": "Step length"}
    if result.truth is None:
        del titles["psnr"]
    for axes, (column, title) in zip(figure.subplots(1, len(titles)), titles.items(), strict=True):
        points = [(row.iteration, getattr(row, column)) for row in result.trace]
        if column == "step_length":
            # The start has taken no step, and its zero would rule out a logarithmic axis.
            points = [(iteration, length) for iteration, length in points if length]
        panels.draw_curve(axes, points, "iteration", title)
