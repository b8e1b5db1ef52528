"""The figure of what a prior has learned."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure, SubFigure

from lpn_pipeline.reporting import panels

_FILTERS_ACROSS = 4


class Series(NamedTuple):
    """φ per pixel as an image is spoiled by rising amounts, and the most spoiled image."""

    amounts: np.ndarray
    phi: np.ndarray
    last: np.ndarray


class PriorView(NamedTuple):
    filters: list[np.ndarray]
    #: The multiples of each filter that were added to flat grey, and the rise of g for each filter.
    sizes: np.ndarray
    potentials: np.ndarray
    image: np.ndarray
    blurred: Series
    noisy: Series


def prior_figure(view: PriorView, title: str) -> Figure:
    figure = Figure(figsize=(11, 7.6), layout="constrained")
    figure.suptitle(title, fontsize=14, parse_math=False)
    above, below = figure.subfigures(2, squeeze=False).flat
    left, right = above.subfigures(1, 2)
    colours = list(colormaps["tab10" if len(view.filters) <= 10 else "tab20"](range(20)))
    _draw_filters(left, view.filters, colours)
    axes = right.subplots()
    for potential, colour in zip(view.potentials, colours, strict=False):
        axes.plot(view.sizes, potential, color=colour, linewidth=1.4)
    panels.style_axes(axes, "t, for flat grey + t · filter", "Potentials: the rise of g along each")

    places = below.subplot_mosaic("ABCD;ABCE", width_ratios=[2, 3, 3, 1])
    panels.draw_image(places["A"], view.image, (0, 1), "The image")
    for curve, picture, series, name, amount in (
        ("B", "D", view.blurred, "blurred", "σ of the Gaussian blur, in pixels"),
        ("C", "E", view.noisy, "made noisy", "σ of the noise"),
    ):
        places[curve].plot(series.amounts, series.phi, "o-", color=panels.BLUE, markersize=3.5)
        panels.style_axes(places[curve], amount, f"φ per pixel, {name}")
        panels.draw_image(places[picture], series.last, (0, 1), name)
    return figure


def _draw_filters(figure: SubFigure, filters: list[np.ndarray], colours: list) -> None:
    figure.suptitle("Filters", fontsize=12)
    across = min(len(filters), _FILTERS_ACROSS)
    grid = figure.subplots(math.ceil(len(filters) / across), across, squeeze=False)
    for axes in grid.flat[len(filters) :]:
        axes.set_axis_off()
    for axes, taps, colour in zip(grid.flat, filters, colours, strict=False):
        reach = np.abs(taps).max() or 1
        axes.imshow(taps, cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="none")
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set(color=colour, linewidth=3)
