"""A view at any angle is a view within 0–45° of the image transposed or flipped.

A symmetry is a number: with bit 4 it transposes, and then bit 1 flips the columns and bit 2 the
rows. An image that is not square is never transposed, so its base angles reach 90°.
"""

import numpy as np
from torch import Tensor

from lpn_pipeline.ct.operators.geometry import Geometry

HALF_TURN = 3


def fold(geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Each view's base angle in degrees, and its symmetry."""
    radians = np.radians(np.array(geometry.degrees, dtype=float))
    cos, sin = np.cos(radians).round(12), np.sin(radians).round(12)
    transposed = (abs(sin) > abs(cos)) & (geometry.shape[0] == geometry.shape[1])
    cos, sin = np.where(transposed, [sin, cos], [cos, sin])
    base = np.degrees(np.arctan2(abs(sin), abs(cos)))
    # Angles from a file carry few digits, and would otherwise never coincide.
    _, first, group = np.unique(base.round(4), return_index=True, return_inverse=True)
    return base[first][group], (cos < 0) + 2 * (sin < 0) + 4 * transposed


def is_reflection(symmetry: np.ndarray) -> np.ndarray:
    return np.bitwise_count(symmetry) % 2 == 1


def shadow_steps(geometry: Geometry, degrees: np.ndarray) -> np.ndarray:
    """How many bins a pixel's shadow moves per column and per row, as (views, 2)."""
    directions = np.stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], 1)
    return directions * geometry.pixel_size / geometry.bin_width


def turn(image: Tensor, symmetry: int) -> Tensor:
    return _flipped(image.mT if symmetry & 4 else image, symmetry)


def turn_back(image: Tensor, symmetry: int) -> Tensor:
    return _flipped(image, symmetry).mT if symmetry & 4 else _flipped(image, symmetry)


def _flipped(image: Tensor, symmetry: int) -> Tensor:
    axes = [axis for axis, bit in ((-1, 1), (-2, 2)) if symmetry & bit]
    return image.flip(axes) if axes else image
