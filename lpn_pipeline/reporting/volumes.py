"""Sorting finished slices back into their source volumes."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lpn_pipeline.reporting.origin import Origins
from lpn_pipeline.reporting.parts import VolumePlace, Voxel, load_slice

Shape = tuple[int, int]


@dataclass
class OutputVolume:
    """A volume to export. `name` is a safe, unique file name, and `indices` is by position."""

    name: str
    affine: np.ndarray | None
    voxel_mm: Voxel | None
    folder: Path
    origins: Origins
    length: int = 0
    shape: Shape = (0, 0)
    indices: dict[int, int] = field(default_factory=dict)

    @property
    def step(self) -> int | None:
        """From one reconstructed slice to the next, if they are evenly spaced."""
        gaps = set(np.diff(sorted(self.indices)).tolist()) or {1}
        return gaps.pop() if len(gaps) == 1 else None

    def image(self, position: int) -> np.ndarray:
        """A slice in the input's units. One that was not reconstructed is black: air, in CT."""
        if position in self.indices:
            index = self.indices[position]
            image = centred(load_slice(self.folder, index).image, self.shape)
        else:
            index, image = next(iter(self.indices.values())), np.zeros(self.shape, np.float32)
        return self.origins(index).in_own_units(image)


def group_into_volumes(
    folder: Path, indices: Iterable[int], origins: Origins
) -> list[OutputVolume]:
    """Group slices by volume. Those of no stated volume make up one, in their indices' order."""
    volumes: dict[object, OutputVolume] = {}
    repeats: Counter[object] = Counter()
    names: set[str] = set()
    for index in indices:
        result = load_slice(folder, index)
        place = result.volume or VolumePlace("reconstruction", result.index, 0)
        affine = None if place.affine is None else place.affine.tobytes()
        source = place.name, place.length, affine
        # A position that comes twice belongs to a second scan of the same name.
        repeats[source, place.position] += 1
        key = source, repeats[source, place.position]
        if key not in volumes:
            name = claim_file_name(place.name, names)
            volumes[key] = OutputVolume(name, place.affine, place.voxel_mm, folder, origins)
        volume = volumes[key]
        volume.indices[place.position] = result.index
        volume.length = max(volume.length, place.length, place.position + 1)
        volume.shape = enclosing_shape([volume.shape, result.image.shape])
    return list(volumes.values())


def enclosing_shape(shapes: Iterable[tuple[int, ...]]) -> Shape:
    heights, widths = zip(*shapes, strict=True)
    return max(heights), max(widths)


def centred(image: np.ndarray, shape: Shape) -> np.ndarray:
    """Pad with zeros, so that the image begins at (shape - image.shape) // 2."""
    margins = np.subtract(shape, image.shape)
    return np.pad(image, [(margin // 2, margin - margin // 2) for margin in margins])


def claim_file_name(name: str, taken: set[str]) -> str:
    """A safe name that is not among those taken, which it then joins."""
    stem = re.sub(r"\.(h5|nii|nii\.gz)$", "", name)
    # The tail is the more telling end of a path, and 60 characters fit any file system's limit.
    stem = re.sub(r"[^\w.+-]+", "_", stem)[-60:].strip("._") or "volume"
    candidate, number = stem, 1
    while candidate.casefold() in taken:
        number += 1
        candidate = f"{stem}_{number}"
    taken.add(candidate.casefold())
    return candidate


def dicom_name(position: int) -> str:
    return f"{position:05d}.dcm"
