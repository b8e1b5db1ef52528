"""Sorting finished slices back into their source volumes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lpn_pipeline.reporting.origin import Origins
from lpn_pipeline.reporting.parts import VolumePlace, Voxel, load_slice

Shape = tuple[int, int]
_FEWEST_CUT = 4


class Cuts(NamedTuple):
    """The slices on a line through one slice, where there are enough of them to draw."""

    #: In space, `step` positions apart.
    slices: Sequence[int] = ()
    step: int = 1
    #: In time.
    frames: Sequence[int] = ()


@dataclass
class OutputVolume:
    """A volume to export. `name` is a safe, unique file name.

    `indices` is by page, and `length` counts pages: the slices, or each slice's frames in turn.
    """

    name: str
    affine: np.ndarray | None
    voxel_mm: Voxel | None
    folder: Path
    origins: Origins
    length: int = 0
    shape: Shape = (0, 0)
    indices: dict[int, int] = field(default_factory=dict)
    frames: int = 1
    frame_seconds: float | None = None

    @property
    def positions(self) -> list[int]:
        """The slices in space of which any frame was reconstructed."""
        return sorted({page // self.frames for page in self.indices})

    @property
    def moments(self) -> list[int]:
        """The frames that were reconstructed in any slice."""
        return sorted({page % self.frames for page in self.indices})

    def cuts(self, index: int) -> Cuts:
        page = next(page for page, own in self.indices.items() if own == index)
        in_space = [n for n in sorted(self.indices) if n % self.frames == page % self.frames]
        in_time = [n for n in sorted(self.indices) if n // self.frames == page // self.frames]
        slices, frames = (
            [self.indices[n] for n in pages]
            if len(pages) >= _FEWEST_CUT and even_step(pages)
            else []
            for pages in (in_space, in_time)
        )
        return Cuts(slices, (even_step(in_space) or 0) // self.frames, frames)

    def image(self, page: int) -> np.ndarray:
        """A slice in the input's units. One that was not reconstructed is black: air, in CT."""
        if page in self.indices:
            index = self.indices[page]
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
        source = place.name, place.length, place.frames, affine
        # A page that comes twice belongs to a second scan of the same name.
        repeats[source, place.page] += 1
        key = source, repeats[source, place.page]
        if key not in volumes:
            name = claim_file_name(place.name, names)
            volumes[key] = OutputVolume(name, place.affine, place.voxel_mm, folder, origins)
        volume = volumes[key]
        volume.frames, volume.frame_seconds = place.frames, place.frame_seconds
        volume.indices[place.page] = result.index
        volume.length = max(volume.length, place.length * place.frames, place.page + 1)
        volume.shape = enclosing_shape([volume.shape, result.image.shape])
    return list(volumes.values())


def even_step(numbers: list[int]) -> int | None:
    """From one of these rising numbers to the next, if they are evenly spaced."""
    gaps = set(np.diff(numbers).tolist()) or {1}
    return gaps.pop() if len(gaps) == 1 else None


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


def dicom_name(page: int) -> str:
    return f"{page:05d}.dcm"
