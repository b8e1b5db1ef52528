"""Random textured objects under random coils, as the coils' images."""

import numpy as np
from scipy.ndimage import gaussian_filter

#: For each kind: the range of the half-axes, and on which side of the middle each body lies.
#: The field of view runs from −1 to 1.
OBJECTS = {
    "small": ((0.3, 0.55), [0.0]),
    "usual": ((0.6, 0.85), [0.0]),
    "filling": ((0.9, 0.97), [0.0]),
    "overflowing": ((1.05, 1.35), [0.0]),
    "two legs": ((0.35, 0.5), [-1.0, 1.0]),
}


def canvas(shape: tuple[int, int]) -> np.ndarray:
    """The place of each pixel, as row + i·column, over twice the field of view."""
    rows, columns = ((np.arange(2 * n) - n) / (n / 2) for n in shape)
    return rows[:, None] + 1j * columns


def anatomy(
    rng: np.random.Generator, place: np.ndarray, kind: str, axis: int, sizes: np.ndarray
) -> np.ndarray:
    """One complex image for each of `sizes`. Two legs lie side by side along `axis`."""
    radii, sides = OBJECTS[kind]
    offsets = rng.uniform(0.5, 0.8) * np.array(sides)
    bodies = [
        (offset * 1j**axis + complex(*rng.uniform(-0.03, 0.03, 2)), rng.uniform(*radii, 2))
        for offset in offsets
    ]
    terms = [place.real, place.imag, place.real * place.imag, abs(place) ** 2]
    phase = np.tensordot(rng.uniform(-1, 1, 4) * rng.choice([0.5, 1.5, 3]), terms, 1)
    images = []
    for size in sizes:
        image = sum(_body(rng, place - centre, size * half_axes) for centre, half_axes in bodies)
        texture = gaussian_filter(rng.standard_normal(place.shape), 1.5)
        images.append(gaussian_filter(image * (1 + rng.uniform(0, 0.8) * texture), 0.6))
    return np.stack(images) * np.exp(1j * phase)


def _body(rng: np.random.Generator, place: np.ndarray, half_axes: np.ndarray) -> np.ndarray:
    unit = place.real / half_axes[0] + 1j * place.imag / half_axes[1]
    image = 0.5 + rng.uniform(0, 0.4) * (abs(unit) > 0.88)
    for _ in range(6):
        turned = (unit - complex(*rng.uniform(-0.5, 0.5, 2))) * np.exp(1j * rng.uniform(0, np.pi))
        high, wide = rng.uniform(0.06, 0.35, 2)
        image += rng.uniform(-0.2, 0.4) * (np.hypot(turned.real / high, turned.imag / wide) < 1)
    return image * (abs(unit) < 1)


def sensitivities(rng: np.random.Generator, place: np.ndarray, coils: int) -> np.ndarray:
    """Loops of unequal gain on a ring or an arc, some of them out of the slice's plane."""
    arc = rng.choice([1, 1, 0.6])
    turns = np.exp(2j * np.pi * (rng.random() + arc * np.arange(coils) / coils))[:, None, None]
    offsets = place - rng.uniform(1.5, 2) * turns
    heights, gains, phases = rng.uniform((0.4, 0.6, 0), (1.2, 1.4, 2 * np.pi), (coils, 3)).T[
        ..., None, None
    ]
    field = (offsets.conj() / turns.conj() - heights) / (abs(offsets) ** 2 + heights**2) ** (
        rng.uniform(1, 1.5)
    )
    return gains * np.exp(1j * phases) * field


def in_view(wide: np.ndarray, folded_axes: tuple[int, ...]) -> np.ndarray:
    """The field of view. What lies outside wraps along `folded_axes`, and is cut off elsewhere."""
    for axis in (0, 1):
        length = wide.shape[axis - 2] // 2
        inside, outside = np.split(np.roll(wide, -(length - length // 2), axis - 2), 2, axis - 2)
        wide = inside + outside if axis in folded_axes else inside
    return wide
