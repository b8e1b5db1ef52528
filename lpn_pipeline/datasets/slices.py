"""The slices of many volumes as one lazy sequence, and choosing among them."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from numbers import Real
from typing import Any

import numpy as np

from lpn_pipeline.checks import as_range
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import digest
from lpn_pipeline.formats.images.volumes import Volume
from lpn_pipeline.reporting.parts import VolumePlace, Voxel

_VOLUMES_COMPARED = 16
#: Slices that lie more pixels apart are not worth comparing.
_FURTHEST_PIXELS = 6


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
        return VolumePlace(volume.name, position, volume.length, volume.affine, volume.spacing)

    def neighbours(self, index: int) -> range:
        """The slices that its file puts close beside this one, or the frames of its film."""
        volume, position = self.locate(index)
        if _is_film(volume):
            return range(index - volume.moment, index - volume.moment + volume.moments)
        if volume.is_evenly_spaced and are_close(self.volume(index).voxel_mm):
            return range(index - position, index - position + volume.length)
        return range(index, index + 1)

    @property
    def across(self) -> str:
        """What `neighbours` are: "frames" if all volumes are films, and otherwise "slices"."""
        return "frames" if all(map(_is_film, self._volumes)) else "slices"

    def by_volume(self) -> list[range]:
        """The indices of each volume's slices."""
        return [range(*ends) for ends in pairwise(self._starts)]

    def fingerprint(self) -> str:
        """A SHA-256 of whose the volumes are, of their lengths, and of slices of some of them."""
        parts: list[object] = [(v.name, v.patient, v.study, v.length) for v in self._volumes]
        for number in select_slices(len(self._volumes), _VOLUMES_COMPARED):
            volume = self._volumes[number]
            with suppress(InputError):  # training passes over a damaged slice
                parts.append(volume.sample())
        return digest(*parts)

    def locate(self, index: int) -> tuple[Volume, int]:
        index = range(len(self))[index]
        number = bisect_right(self._starts, index) - 1
        self._volumes[number].index()
        return self._volumes[number], index - self._starts[number]


def are_close(voxel_mm: Voxel | None) -> bool:
    """Whether slices of that size may have something in common."""
    return voxel_mm is not None and voxel_mm[0] <= _FURTHEST_PIXELS * max(voxel_mm[1:])


def _is_film(volume: Volume) -> bool:
    return volume.length == 1 and volume.moments > 1


def select_slices(count: int, selection: Any) -> list[int]:
    """The indices that the `slices` key names: "all", a number of them, a range or a list."""
    if isinstance(selection, str) and selection.isdecimal():
        selection = int(selection)
    if selection == "all":
        return list(range(count))
    if type(selection) is int and selection > 0:
        wanted = min(selection, count)
        return [(2 * part + 1) * count // (2 * wanted) for part in range(wanted)]
    if span := selection if isinstance(selection, slice) else as_range(selection):
        chosen = list(range(count)[span])
    else:
        listed = list(selection) if isinstance(selection, Iterable) else []
        require(
            listed
            and all(isinstance(n, Real) and n % 1 == 0 and type(n) is not bool for n in listed),
            f"slices={selection} is not valid. Use all, a count of 1 or more, a range like 40:80, "
            "or a list like [0,5].",
        )
        chosen = list(dict.fromkeys(map(int, listed)))
    require(
        chosen and min(chosen) >= 0 and max(chosen) < count,
        f"slices={selection} is out of range. Use indices from 0 to {count - 1}.",
    )
    return chosen
