"""A reconstruction's figure.png and preview.png."""

import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.parts import SliceResult
from lpn_pipeline.reporting.status import plain

_PANEL_INCHES = 3.2
_TRACE_INCHES, _SINOGRAM_INCHES, _LINE_INCHES = 2.8, 3.0, 0.2
_MOST_WARNINGS = 4


def window_of(result: SliceResult) -> panels.Window:
    """The truth's scale, where it is known, so that the previews of a sweep's jobs compare."""
    return panels.display_window(result.image) if result.truth is None else (0.0, result.data_range)


def write_slice_figures(folder: Path, result: SliceResult, title: str) -> None:
    known, window = result.truth is not None, window_of(result)
    height, width = result.image.shape
    image_inches = 2 * _PANEL_INCHES * np.clip(height / width, 0.35, 1.4) + 0.4
    columns = 4 if known else 3
    bands: list[tuple[float, Callable[[SubFigure], None]]] = []
    if lines := _warning_lines(result.warnings, 38 * columns):
        bands.append((_LINE_INCHES * (len(lines) + 1), partial(_draw_warnings, lines=lines)))
    if "residual" in result.extras:
        bands.append((_SINOGRAM_INCHES, partial(_draw_sinograms, extras=result.extras)))
    bands.append((image_inches, partial(_draw_images, result=result, window=window)))
    if result.has_iterated:
        bands.append((_TRACE_INCHES, partial(_draw_traces, result=result)))

    heading = textwrap.fill(f"{plain(title)}  ·  slice {result.index}", 25 * columns, max_lines=2)
    bands.insert(0, (0.4 + 0.25 * heading.count("\n"), partial(_draw_heading, heading=heading)))
    heights = [inches for inches, _ in bands]
    figure = Figure(figsize=(columns * _PANEL_INCHES + 1, sum(heights)))
    figure.set_layout_engine("none")
    places = figure.subfigures(len(bands), squeeze=False, height_ratios=heights).flat
    for place, (_, draw) in zip(places, bands, strict=True):
        draw(place)
    panels.save_figure(figure, folder / "figure.png")
    panels.save_preview(folder / "preview.png", result.image, window)


def _grid(figure: SubFigure, rows: int, columns: int, gap: float, **inches: float) -> np.ndarray:
    """Axes within fixed margins. A layout engine would double the time that the user waits."""
    width, height = figure.bbox.width / figure.dpi, figure.bbox.height / figure.dpi
    margin = {"left": 0.1, "right": 0.1, "top": 0.35, "bottom": 0.08} | inches
    places = {"left": margin["left"] / width, "right": 1 - margin["right"] / width}
    places |= {"bottom": margin["bottom"] / height, "top": 1 - margin["top"] / height}
    spacing = {"wspace": gap, "hspace": gap}
    return figure.subplots(rows, columns, squeeze=False, gridspec_kw=places | spacing)


def _draw_heading(figure: SubFigure, heading: str) -> None:
    figure.text(0.5, 0.5, heading, ha="center", va="center", fontsize=14, parse_math=False)


def _warning_lines(warnings: list[str], width: int) -> list[str]:
    lines = [
        line
        for warning in warnings[:_MOST_WARNINGS]
        for line in textwrap.wrap(f"Warning: {plain(warning)}", width, max_lines=4)
    ]
    more = len(warnings) - _MOST_WARNINGS
    return [*lines, f"metrics.json lists {more} more."] if more > 0 else lines


def _draw_warnings(figure: SubFigure, lines: list[str]) -> None:
    figure.set_facecolor("#fff3d6")
    text = "\n".join(lines)
    figure.text(0.012, 0.5, text, va="center", color="#7a3b00", fontsize=10.5, parse_math=False)


def _draw_sinograms(figure: SubFigure, extras: dict[str, np.ndarray]) -> None:
    """Draw the sinograms, with views running down. A sample of no weight is orange."""
    titles = {"measured": "Sinogram as measured", "corrected": "Corrected", "residual": "Residual"}
    (row,) = _grid(figure, 1, 3, gap=0.3, right=0.8, bottom=0.15)
    for axes, (name, title) in zip(row, titles.items(), strict=True):
        values, is_residual = extras[name], name == "residual"
        finite = values[np.isfinite(values)]
        low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0, 1)
        window = (-max(-low, high), max(-low, high)) if is_residual else (low, high)
        drawn = panels.draw_image(axes, values, window, title)
        drawn.set_cmap(
            colormaps["RdBu_r" if is_residual else "gray"].with_extremes(bad=panels.ORANGE)
        )
        axes.set_aspect("auto")
        bar = figure.colorbar(drawn, cax=axes.inset_axes((1.02, 0, 0.03, 1)))
        bar.ax.tick_params(labelsize=9, colors=panels.GREY)


def _draw_images(figure: SubFigure, result: SliceResult, window: panels.Window) -> None:
    truth = result.truth
    shown = [] if truth is None else [("Truth", truth, "", window, "gray")]
    start = "FBP" if "residual" in result.extras else "Start"
    images = {start: result.start} if result.has_iterated else {}
    for name, image in (images | {"Result": result.image}).items():
        shown.append(
            (name, image, panels.score_caption(image, truth, result.data_range), window, "gray")
        )
    if truth is not None or result.has_iterated:
        difference = np.abs(result.image - (result.start if truth is None else truth))
        name = f"|Result − {start}|" if truth is None else "Error, |result − truth|"
        shown.append((name, difference, "", panels.display_window(difference), "magma"))

    rows, columns = panels.most_detailed_region(result.image if truth is None else truth)
    corner = (columns.start - 0.5, rows.start - 0.5)
    width, height = columns.stop - columns.start, rows.stop - rows.start
    grid = _grid(figure, *((2, len(shown)) if shown[1:] else (1, 2)), gap=0.03, right=1)
    grid = grid.reshape(2, len(shown))
    for (whole, zoom), (name, image, caption, limits, colours) in zip(grid.T, shown, strict=True):
        drawn = panels.draw_image(whole, image, limits, name, caption, colours)
        whole.add_patch(Rectangle(corner, width, height, fill=False, edgecolor=panels.ORANGE))
        panels.draw_image(zoom, image[rows, columns], limits, caption="zoom", colours=colours)
    inch = figure.dpi / figure.bbox.width
    place = figure.add_axes((1 - 0.85 * inch, 0.14, 0.12 * inch, 0.68))
    bar = figure.colorbar(drawn, cax=place, extend="max")
    bar.ax.tick_params(labelsize=9, colors=panels.GREY)


def _draw_traces(figure: SubFigure, result: SliceResult) -> None:
    titles = {"objective": "Objective", "psnr": "PSNR (dB)", "step_length": "Step length"}
    if result.truth is None:
        del titles["psnr"]
    (row,) = _grid(figure, 1, len(titles), gap=0.2, left=0.8, right=0.2, top=0.4, bottom=0.55)
    for axes, (column, title) in zip(row, titles.items(), strict=True):
        points = [(each.iteration, getattr(each, column)) for each in result.trace]
        if column == "step_length":
            # The start has taken no step, and its zero would rule out a logarithmic axis.
            points = [(iteration, length) for iteration, length in points if length]
        panels.draw_curve(axes, points, "iteration", title)
        if second := [each.iteration for each in result.trace if each.pass_number == 2]:
            axes.axvline(
                second[0] - 0.5, color=panels.GREY, linestyle=":", label="second pass starts"
            )
            if column == "objective":
                axes.legend(loc="upper center", fontsize=9, framealpha=1, edgecolor="none")
