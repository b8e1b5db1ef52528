"""One slice by every method, with a zoom."""

import math
import textwrap
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Rectangle

from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.sweep.methods import Cell, Comparison
from lpn_pipeline.reporting.tables import Shown, read_shown

_MOST_ACROSS, _MOST_METHODS, _MOST_PROBLEMS = 6, 17, 6
_PANEL_INCHES = 2.2


class _Panel(NamedTuple):
    title: str
    image: np.ndarray
    caption: str = ""


def side_by_side(comparison: Comparison) -> Figure | None:
    """A band for each problem: the truth and each method's image, above their zooms."""
    bands = [
        (problem, band)
        for problem in comparison.problems[:_MOST_PROBLEMS]
        if (band := _same_slice(comparison.column(problem)))
    ]
    if not bands:
        return None
    across = min(max(len(shown) + 1 for _, shown in bands), _MOST_ACROSS)
    heights = []
    for _, shown in bands:
        first = next(iter(shown.values()))
        lines = math.ceil((len(shown) + (first.truth is not None)) / across)
        aspect = np.clip(first.image.shape[0] / first.image.shape[1], 0.35, 1.6)
        heights.append(lines * (2 * _PANEL_INCHES * aspect + 0.45) + 0.3)
    layout = ConstrainedLayoutEngine(w_pad=0.02, h_pad=0.02, wspace=0, hspace=0)
    figure = Figure(figsize=(across * _PANEL_INCHES, sum(heights)), layout=layout)
    places = figure.subfigures(len(bands), squeeze=False, height_ratios=heights).flat
    for place, (problem, shown) in zip(places, bands, strict=True):
        first = next(iter(shown.values()))
        heading = ", ".join(filter(None, [problem, f"slice {first.slice}"]))
        place.suptitle(heading, fontsize=11, parse_math=False)
        drawn = [_Panel(name, each.image, _caption(each)) for name, each in shown.items()]
        if first.truth is None:
            window = panels.display_window(first.image)
        else:
            drawn, window = [_Panel("Truth", first.truth), *drawn], (0.0, first.data_range)
        region = panels.most_detailed_region(drawn[0].image)
        grid = place.subplots(2 * math.ceil(len(drawn) / across), across, squeeze=False)
        for axes in grid.flat:
            axes.set_axis_off()
        for panel, whole, zoom in zip(drawn, grid[::2].flat, grid[1::2].flat, strict=False):
            _draw(whole, zoom, panel, window, region)
    return figure


def _same_slice(cells: dict[str, Cell]) -> dict[str, Shown]:
    """Each method's image of the slice and seed that most of them have kept."""
    groups: dict[object, dict[str, Shown]] = {}
    for method, cell in list(cells.items())[:_MOST_METHODS]:
        for job in cell.jobs:
            if shown := read_shown(job.folder):
                group = groups.setdefault((job.seed, shown.slice, shown.image.shape), {})
                group.setdefault(method, shown)
    return max(groups.values(), key=len, default={})


def _caption(shown: Shown) -> str:
    caption = panels.score_caption(shown.image, shown.truth, shown.data_range)
    return caption.replace("PSNR ", "").replace("  SSIM", ",")


def _draw(
    whole: Axes, zoom: Axes, panel: _Panel, window: panels.Window, region: tuple[slice, slice]
) -> None:
    title = textwrap.fill(panel.title, 24, max_lines=2)
    rows, columns = region
    # With no interpolation, a PDF holds the very pixels.
    panels.draw_image(whole, panel.image, window, title, panel.caption).set_interpolation("none")
    panels.draw_image(zoom, panel.image[region], window).set_interpolation("none")
    whole.title.set_fontsize(11)
    corner = columns.start - 0.5, rows.start - 0.5
    size = columns.stop - columns.start, rows.stop - rows.start
    whole.add_patch(Rectangle(corner, *size, fill=False, edgecolor=panels.ORANGE))
