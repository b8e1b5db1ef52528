"""The slices of many volumes as one lazy sequence, and choosing among them."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.images.volumes import Volume
from lpn_pipeline.reporting.parts import VolumePlace


class Slices(Sequence[np.ndarray]):
    """Images of shape (H, W), float32 in [0, 1], read from their files when they are asked for."""

    def __init__(self, volumes: list[Volume]) -> None:
        self._volumes = volumes
        self._starts = [0, *accumulate(volume.length for volume in volumes)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: int) -> np.ndarray:  # type: ignore[override]
        volume, position = self.locate(index)
        return volume.image(position)

    def kspace(self, index: int) -> np.ndarray | None:
        """The slice's raw k-space, complex64 (coil, readout, phase), if its file has any."""
        volume, position = self.locate(index)
        return volume.kspace(position)

    def volume(self, index: int) -> VolumePlace:
        volume, position = self.locate(index)
        return VolumePlace(volume.name, position, volume.length, volume.affine)

    def locate(self, index: int) -> tuple[Volume, int]:
        index = range(len(self))[index]
        number = bisect_right(self._starts, index) - 1
        return self._volumes[number], index - self._starts[number]


def select_slices(count: int, selection: str | int | list[int]) -> list[int]:
    """The indices that the `slices` key names: "all", a number of them, or a list."""
    if selection == "all":
        return list(range(count))
    if isinstance(selection, str) and selection.isdecimal():
        selection = int(selection)
    usage = f"slices={selection} is not valid. Use all, a count of 1 or more, or a list like [0,5]."
    if isinstance(selection, int):
        require(selection > 0 and not isinstance(selection, bool), usage)
        wanted = min(selection, count)
        return [(2 * part + 1) * count // (2 * wanted) for part in range(wanted)]
    if isinstance(selection, str | float) or {type(index) for index in selection or []} != {int}:
        raise InputError(usage)
    chosen = list(dict.fromkeys(selection))
    require(
        min(chosen) >= 0 and max(chosen) < count,
        f"slices={selection} is out of range. Use indices from 0 to {count - 1}.",
    )
    return chosen
