"""A trajectory as it is stored: its components, its unit, and the image that it implies."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.reading import Reading

#: What the edge of k-space is in each unit, which a trajectory may fall short of or just pass.
_EDGES = {"cycles per pixel": 0.5, "half cycles per pixel": 1.0, "radians per pixel": math.pi}
_SHORT, _PAST = 0.85, 1.05
#: In cycles per field of view, a readout's step lies between these.
_STEPS = 0.2, 1.5


def components_last(stored: np.ndarray) -> np.ndarray:
    """Real (…, 2 or 3) without axes of length 1, from kx + i·ky or from an axis of components."""
    stored = stored.squeeze()
    if np.iscomplexobj(stored) and stored.imag.any():
        return np.stack([stored.real, stored.imag], -1).astype(float)
    ends = [
        axis for axis in (-1, 0, *range(stored.ndim)) if stored.shape[axis:][:1] in [(2,), (3,)]
    ]
    require(
        ends and stored.ndim > 1,
        f"scan.trajectory has shape {stored.shape}, with no axis of 2 or 3 components. Give such "
        "an axis, or complex values kx + i·ky.",
    )
    versions = [np.moveaxis(stored.real, axis, -1) for axis in ends]
    return next(filter(_has_like_shots, versions), versions[0]).astype(float)


def _has_like_shots(points: np.ndarray) -> bool:
    """Whether all shots have the same radii, which tells components from a few frames."""
    radius = np.moveaxis(np.linalg.norm(points, axis=-1), sample_axis(points), -1)
    return bool(np.ptp(radius.reshape(-1, radius.shape[-1]), 0).mean() < 0.01 * radius.max())


def in_plane(points: np.ndarray, path: Path) -> np.ndarray:
    """The two components that vary."""
    if points.shape[-1] == 2:
        return points
    spans = np.ptp(points.reshape(-1, points.shape[-1]), 0)
    require(
        len(spans) == 3 and spans.min() <= 1e-3 * spans.max(),
        f"{path} has a 3-D trajectory, and only 2-D ones are supported. For a stack of stars or "
        "spirals, give kx and ky alone, and set scan.partition_axis.",
    )
    return np.delete(points, spans.argmin(), -1)


def sample_axis(points: np.ndarray) -> int:
    """The radius changes along a readout, and not from one shot to the next."""
    radius = np.linalg.norm(points, axis=-1)
    return int(np.argmax([radius.std(axis).mean() for axis in range(radius.ndim)]))


def is_smooth(points: np.ndarray) -> bool:
    """As a trajectory is along its readouts, and k-space is not."""
    bends = np.diff(points, 2, sample_axis(points))
    return bool(bends.size and np.median(abs(bends)) < 0.1 * np.median(abs(points[..., :2])))


def unit_and_size(
    frames: Sequence[np.ndarray], reading: Reading, coils: int, stated: int = 0
) -> tuple[float, int, list[str]]:
    """What to divide a slice's trajectory by for cycles per pixel, the image's side, and notes.

    Each of its frames is (shots, samples, 2). A frame's few shots alone may not reach the edge.
    """
    shots = np.concatenate(frames)
    reach, given = float(abs(shots).max()), reading.keys.size
    steps = np.linalg.norm(np.diff(shots, axis=1), axis=-1)
    step = float(np.quantile(steps, 0.75)) if steps.size else 0.0
    require(step > 0, f"The trajectory of {reading.path} does not move. Check scan.trajectory.")
    name = next((n for n, edge in _EDGES.items() if _SHORT * edge <= reach <= _PAST * edge), None)
    if name is None and 0.2 < reach < 0.5:  # it stops short of the edge
        name = "cycles per pixel"
    if name:
        unit = 2 * _EDGES[name]
    elif reach > 4 and step < _STEPS[1] and (step > _STEPS[0] or _is_whole(reach)):
        name, unit = "cycles per field of view", 2 * math.ceil(_edge(shots) - 0.01)
        unit = unit if stated else given or unit
        stated = stated or int(unit)
    else:
        name, unit = "an unknown unit, whose largest value is taken for the edge", 2 * reach
    require(
        reach <= _PAST * unit / 2,
        f"scan.size={given} is too small for a trajectory that reaches {reach:g} cycles per field "
        f"of view. Use {2 * math.ceil(reach)} or more.",
    )
    # The readout's step bounds the field of view, but a spiral's can be far finer than it needs.
    widest = min(unit / step, max(4 * math.sqrt(steps.size), 2 * steps.shape[1] ** 0.75))
    size = given or stated or max(2 * math.ceil(widest / 2 - 0.25), 8)
    gigabytes = 8e-9 * size**2 * (6 * coils + 32)
    require(
        gigabytes <= reading.max_gigabytes,
        f"An image of scan.size={size} needs {gigabytes:.3g} GB, which is over "
        f"max_gigabytes={reading.max_gigabytes:g}. Lower the one, or raise the other.",
    )
    notes = [f"trajectory: {len(frames[0])} shots of {shots.shape[1]} samples, in {name}"]
    return unit, size, notes + [f"image side: {size} (override with scan.size)"] * (not given)


def _edge(shots: np.ndarray) -> float:
    """Half the side of k-space. A spiral ends on its inscribed circle, but not on an axis."""
    reach, radius = abs(shots).max(), np.linalg.norm(shots, axis=-1).max()
    return float(radius if radius < 1.2 * reach else reach)


def _is_whole(reach: float) -> bool:
    """Whether it ends on, or just short of, half of a usual matrix."""
    return reach >= 16 and -reach % 4 < 0.6
