"""Several runs on one pair of axes."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from lpn_pipeline.reporting import panels

# Safe for colour blindness. Dashes keep a curve visible where it lies on another.
STYLES = (
    (panels.BLUE, "-"),
    (panels.ORANGE, "-"),
    ("#009e73", "-"),
    ("#d55e00", "--"),
    ("#cc79a7", "-."),
    ("#222222", ":"),
    ("#56b4e9", "--"),
    (panels.GREY, "-."),
)
#: Below this share of an objective's fall, float32 shows only its rounding.
LOWEST_SHARE = 1e-5
SHARE_LABEL = "share of the objective's\nfall still to come"


def draw_curves(
    axes: Axes,
    curves: Mapping[str, Sequence[float]],
    title: str = "",
    log: bool = False,
    first: int = 1,
) -> None:
    for (label, values), (colour, dashes) in zip(curves.items(), STYLES, strict=False):
        iterations = np.arange(len(values)) + first
        axes.plot(iterations, values, label=label, color=colour, linestyle=dashes, linewidth=1.7)
    if log:
        axes.set_yscale("log", nonpositive="mask")
    panels.use_whole_number_ticks(axes)
    panels.style_axes(axes, "iteration", title)


def draw_objectives(axes: Axes, objectives: Mapping[str, Sequence[float]], title: str = "") -> None:
    shares = {label: remaining_share(values) for label, values in objectives.items()}
    draw_curves(axes, shares, title, log=True)
    axes.set_ylim(LOWEST_SHARE, 2)


def remaining_share(objective: Sequence[float]) -> list[float]:
    """1 at a run's highest value and 0 at its lowest, so different objectives share an axis."""
    lowest, span = min(objective), max(objective) - min(objective)
    return [(value - lowest) / (span or 1) for value in objective]
