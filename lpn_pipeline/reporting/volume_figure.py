"""volume.png, with planes through a volume or a film, and film.gif. Slices are read one by one."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter

from lpn_pipeline.files import atomic_path
from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.figures import window_of
from lpn_pipeline.reporting.parts import SliceResult, load_slice
from lpn_pipeline.reporting.status import plain
from lpn_pipeline.reporting.volumes import Cuts

_PANEL_INCHES = 4.2
#: A plane across the slices is stretched or squeezed to between these shares of its width.
_FLATTEST, _TALLEST = 0.25, 1.6
_MOST_FRAMES, _GIF_SIDES, _GIF_SECONDS = 100, (256, 512), (0.04, 0.5)


class _Plane(NamedTuple):
    title: str
    #: By column of the figure.
    images: dict[str, np.ndarray]
    #: Its height over its width, as it is drawn.
    shape: float


def write_volume_figures(folder: Path, index: int, cuts: Cuts, title: str) -> None:
    middle = load_slice(folder, index)
    window = window_of(middle)
    height, width = middle.image.shape
    row, column = _most_moving(folder, cuts.frames) if cuts.frames else (height // 2, width // 2)
    depth, down, across = (middle.volume and middle.volume.voxel_mm) or (1.0, 1.0, 1.0)
    planes = [_Plane(f"slice {index}", _images(middle), height * down / (width * across))]
    if cuts.slices:
        steps = cuts.step * depth / across, cuts.step * depth / down
        planes += _planes_through(folder, cuts.slices, row, column, steps)
    if cuts.frames:
        planes += _planes_through(folder, cuts.frames, row, column, None)
        _write_film(folder, cuts.frames, window, middle)

    names, heights = list(planes[0].images), [_PANEL_INCHES * plane.shape for plane in planes]
    size = max(_PANEL_INCHES * len(names), 6), sum(heights) + 0.35 * len(planes) + 0.5
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(plain(title), fontsize=14, parse_math=False)
    grid = figure.subplots(len(planes), len(names), squeeze=False, height_ratios=heights)
    for line, plane in zip(grid, planes, strict=True):
        for axes, (name, image) in zip(line, plane.images.items(), strict=True):
            panels.draw_image(axes, image, window, f"{name}, {plane.title}")
            axes.set_aspect(plane.shape * image.shape[1] / image.shape[0])
    for guide_line, place in (grid[0, 0].axhline, row), (grid[0, 0].axvline, column):
        guide_line(place, color=panels.ORANGE, linewidth=0.8, linestyle="--")
    panels.save_figure(figure, folder / "volume.png")


def _images(result: SliceResult) -> dict[str, np.ndarray]:
    start = result.start if result.has_iterated else None
    images = {"Truth": result.truth, "Start": start, "Result": result.image}
    return {name: image for name, image in images.items() if image is not None}


def _planes_through(
    folder: Path, indices: Sequence[int], row: int, column: int, steps: tuple[float, float] | None
) -> list[_Plane]:
    """One along the row and one along the column. `steps` are in pixels, and None for time."""
    lines = [
        {name: (image[row].copy(), image[:, column].copy()) for name, image in images.items()}
        for images in (_images(load_slice(folder, index)) for index in indices)
    ]
    planes = []
    for axis, title in enumerate([f"row {row}", f"column {column}"]):
        images = {name: np.stack([each[name][axis] for each in lines]) for name in lines[0]}
        natural = len(lines) * (steps[axis] if steps else 1) / images["Result"].shape[1]
        shape = float(np.clip(natural, _FLATTEST if steps else 2 * _FLATTEST, _TALLEST))
        if not steps:
            title += ", time running down"
        elif shape != natural:
            title += f", depth × {shape / natural:.2g}"
        planes.append(_Plane(title, images, shape))
    return planes


def _most_moving(folder: Path, frames: Sequence[int]) -> tuple[int, int]:
    first = load_slice(folder, frames[0]).image
    change = sum((abs(load_slice(folder, index).image - first) for index in frames), 0 * first)
    smooth = uniform_filter(change, max(min(first.shape) // 12, 1), mode="constant")
    row, column = np.unravel_index(smooth.argmax(), smooth.shape)
    return int(row), int(column)


def _write_film(
    folder: Path, frames: Sequence[int], window: panels.Window, middle: SliceResult
) -> None:
    side, step = max(middle.image.shape), math.ceil(len(frames) / _MOST_FRAMES)
    zoom = np.clip(side, *_GIF_SIDES) / side
    size = [max(round(zoom * length), 1) for length in middle.image.shape[::-1]]
    first, *others = (
        panels.as_picture(load_slice(folder, index).image, window).resize(size)
        for index in frames[::step]
    )
    seconds = np.clip(
        step * ((middle.volume and middle.volume.frame_seconds) or 0.06), *_GIF_SECONDS
    )
    with atomic_path(folder / "film.gif") as partial:
        first.save(partial, save_all=True, append_images=others, duration=1000 * seconds, loop=0)
