"""One file per finished slice, so that ranks need no lock and a killed job loses only one slice."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from lpn_pipeline.errors import InputError
from lpn_pipeline.files import atomic_path

_EXTRA = "extra_"

Voxel = tuple[float, float, float]


class TraceRow(NamedTuple):
    iteration: int
    objective: float
    psnr: float | None
    step_length: float
    gradient_norm: float
    evaluations: int
    #: 1, or 2 in the second pass of `guided`. Its column is named `pass`.
    pass_number: int = 1

    def by_column(self) -> dict[str, Any]:
        return dict(zip(TRACE_COLUMNS, self, strict=True))


TRACE_COLUMNS = (*TraceRow._fields[:-1], "pass")


class VolumePlace(NamedTuple):
    """Where a slice lies in its source. `affine` maps (row, column, position) to RAS mm."""

    name: str
    position: int
    length: int
    affine: np.ndarray | None = None
    #: The millimetres between slices, rows and columns, where no affine gives an orientation too.
    spacing: Voxel | None = None
    #: The moments in time of each slice, and which this is. `position` and `length` count in space.
    frames: int = 1
    frame: int = 0
    frame_seconds: float | None = None

    @property
    def page(self) -> int:
        """Its number in the source, where frames count as slices, each slice's together."""
        return self.position * self.frames + self.frame

    @property
    def voxel_mm(self) -> Voxel | None:
        if self.affine is None:
            return self.spacing
        row, column, depth = np.linalg.norm(self.affine[:3, :3], axis=0).tolist()
        return depth, row, column


@dataclass(frozen=True, eq=False)
class SliceResult:
    """One reconstruction. The images are (H, W), and scored on [0, data_range]."""

    index: int
    image: np.ndarray
    start: np.ndarray
    truth: np.ndarray | None
    trace: list[TraceRow]
    seconds: float
    data_range: float = 1.0
    weight: float | None = None
    volume: VolumePlace | None = None
    #: Whether the solve met its tolerance. None where it had none.
    converged: bool | None = None
    warnings: list[str] = field(default_factory=list)
    #: The fields of the finding behind each warning.
    findings: list[dict[str, Any]] = field(default_factory=list)
    #: The fingerprint of what it was made from.
    source_sha256: str | None = None
    #: Arrays of any shape, for an export or the figure.
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    #: How fully the prior coupled it and the slices that were solved with it, from 0 to 1.
    across: float = 0.0

    @property
    def has_iterated(self) -> bool:
        """False for a classical reconstruction, whose trace holds only iteration 0."""
        return [row.iteration for row in self.trace] != [0]


def save_slice(folder: Path, result: SliceResult) -> None:
    details = dict(vars(result))
    images = {name: details.pop(name) for name in ("image", "start", "truth")}
    arrays: dict[str, Any] = {
        name: np.asarray(image, np.float32) for name, image in images.items() if image is not None
    }
    shapes = {name: array.shape for name, array in arrays.items()}
    if result.image.ndim != 2 or len(set(shapes.values())) > 1:
        raise ValueError(f"A slice's images must share one shape (H, W), but they are {shapes}.")
    arrays |= {_EXTRA + name: array for name, array in details.pop("extras").items()}
    with atomic_path(_part_path(folder, result.index)) as partial:
        np.savez(partial, details=json.dumps(details, default=lambda x: x.tolist()), **arrays)


def load_slice(folder: Path, index: int) -> SliceResult:
    path = _part_path(folder, index)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as part:
            details = json.loads(part["details"].item())
            images = part["image"], part["start"], part.get("truth")
            extras = {k.removeprefix(_EXTRA): part[k] for k in part if k.startswith(_EXTRA)}
    except (BadZipFile, EOFError, KeyError, OSError, ValueError):
        raise InputError(
            f"{path} is damaged. Delete it, and reconstruct that slice again."
        ) from None
    details["trace"] = [TraceRow(*row) for row in details["trace"]]
    if details["volume"]:
        place = VolumePlace(*details["volume"])
        affine = None if place.affine is None else np.array(place.affine)
        details["volume"] = place._replace(affine=affine)
    return SliceResult(details.pop("index"), *images, extras=extras, **details)


def finished_slices(folder: Path) -> set[int]:
    return {int(path.stem) for path in folder.glob("slices/*.npz") if path.stem.isdecimal()}


def remove_parts(folder: Path) -> None:
    # The pattern also takes the hidden files of writers that were killed.
    for path in list(folder.glob("slices/*.npz")):
        path.unlink()
    with suppress(OSError):
        (folder / "slices").rmdir()


def _part_path(folder: Path, index: int) -> Path:
    return folder / "slices" / f"{index:06d}.npz"
