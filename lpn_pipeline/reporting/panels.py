"""The pieces that every figure is drawn from."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, MaxNLocator
from PIL import Image
from scipy.ndimage import gaussian_gradient_magnitude, uniform_filter

from lpn_pipeline.files import atomic_path
from lpn_pipeline.reporting.scores import psnr, ssim

Window = tuple[float, float]

BLUE, ORANGE, GREY = "#0072b2", "#e69f00", "#5b6570"
_ZOOM = 4


def draw_image(
    axes: Axes,
    image: np.ndarray,
    window: Window,
    title: str = "",
    caption: str = "",
    colours: str = "gray",
) -> AxesImage:
    """Draw one panel, with `caption` in its lower corner. Text is never read as mathematics."""
    drawn = axes.imshow(image, cmap=colours, vmin=window[0], vmax=window[1], origin="upper")
    axes.set_axis_off()
    _set_title(axes, title)
    axes.annotate(
        caption,
        (0, 0),
        xycoords="axes fraction",
        xytext=(6, 7),
        textcoords="offset points",
        color="white",
        fontsize=10,
        bbox={"facecolor": "black", "alpha": 0.65, "edgecolor": "none", "pad": 3},
        parse_math=False,
        in_layout=False,
    )
    return drawn


def score_caption(image: np.ndarray, truth: np.ndarray | None, data_range: float = 1.0) -> str:
    if truth is None:
        return ""
    return (
        f"PSNR {psnr(image, truth, data_range):.2f} dB  SSIM {ssim(image, truth, data_range):.3f}"
    )


def display_window(image: np.ndarray) -> Window:
    """The range to show: from zero, or lower if much is negative, to nearly the maximum."""
    finite = image[np.isfinite(image)]
    if not finite.any():
        return 0.0, 1.0
    low, high = np.percentile(finite, [5, 99.8]).tolist()
    if high <= low:
        low, high = float(finite.min()), float(finite.max())
    # Metal must not leave the rest black. Half of the image's sum lies below this level.
    rising = np.sort(finite, axis=None)
    level = float(rising[(rising.cumsum(dtype=float) >= rising.sum(dtype=float) / 2).argmax()])
    high = 3 * level if 0 < level < high / 6 else high
    low = low if low < -0.25 * high else 0.0
    return low, high if high > low else 0.0


def most_detailed_region(image: np.ndarray) -> tuple[slice, slice]:
    """The region to zoom into: many fine edges near the middle, not the outline of a body."""
    size = np.maximum(np.array(image.shape) // _ZOOM, 1)
    edges = gaussian_gradient_magnitude(np.nan_to_num(image).astype(np.float64), sigma=1)
    centrality = np.outer(np.hanning(image.shape[0]), np.hanning(image.shape[1]))
    detail = uniform_filter(np.sqrt(edges * centrality), size, mode="constant")
    centre = np.array(np.unravel_index(detail.argmax(), image.shape))
    top, left = np.clip(centre - size // 2, 0, image.shape - size)
    return slice(top, top + size[0]), slice(left, left + size[1])


def draw_curve(
    axes: Axes, points: Sequence[tuple[float, float | None]], x_label: str, title: str
) -> None:
    """Plot the known points, on a logarithmic axis where they span decades."""
    known = [(x, y) for x, y in points if y is not None and np.isfinite(y)]
    xs, ys = np.reshape(known, (-1, 2)).T
    axes.plot(
        xs, ys, color=BLUE, linewidth=1.6, marker="o" if len(xs) <= 30 else "", markersize=3.5
    )
    if spans_decades(ys.tolist()):
        axes.set_yscale("log")
        # Minor ticks and typeset powers would take a third of a figure's time.
        axes.minorticks_off()
        if not spans_decades(ys.tolist(), 1000):
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter("{x:g}")
    use_whole_number_ticks(axes)
    style_axes(axes, x_label, title)


def spans_decades(values: Sequence[float], ratio: float = 30) -> bool:
    return bool(values) and min(values) > 0 and max(values) >= ratio * min(values)


def use_whole_number_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5], min_n_ticks=1))


def style_axes(axes: Axes, x_label: str, title: str) -> None:
    _set_title(axes, title)
    axes.set_xlabel(x_label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(which="both", colors=GREY, labelsize=9)
    axes.grid(color="#e6e9ec", linewidth=0.8)
    axes.set_axisbelow(True)


def _set_title(axes: Axes, title: str) -> None:
    """Set a title. Its fixed height spares matplotlib from measuring every tick to place it."""
    axes.set_title(title, fontsize=12, parse_math=False, y=1)


@contextmanager
def any_script() -> Iterator[None]:
    """Draw text in a script that the font lacks without a warning for each letter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_path(path) as partial, any_script():
        figure.set_dpi(120)
        if path.suffix == ".png":  # `savefig` would draw it twice, first only for the layout
            FigureCanvasAgg(figure).print_png(partial, pil_kwargs={"compress_level": 2})
        else:
            with rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
                figure.savefig(partial, dpi=120)


def as_picture(image: np.ndarray, window: Window) -> Image.Image:
    levels = np.nan_to_num(np.interp(image, window, (0, 255))).round().astype(np.uint8)
    return Image.fromarray(levels)


def save_preview(path: Path, image: np.ndarray, window: Window) -> None:
    """Save the image alone, pixel for pixel."""
    with atomic_path(path) as partial:
        as_picture(image, window).save(partial)
