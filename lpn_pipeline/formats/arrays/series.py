"""Many TIFF or PNG files as one stack of frames."""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.lazy import Index, StoredArray
from lpn_pipeline.formats.arrays.png import open_png
from lpn_pipeline.formats.arrays.tiff import open_tiff
from lpn_pipeline.formats.guards import reading

#: A dash is a minus sign only where it cannot be a hyphen.
_NUMBER = re.compile(r"((?:(?<![^_ ])-)?\d+(?:\.\d+)?)")


def frames_in(*folders: Path) -> list[Path]:
    """The folders' TIFFs. Only if there are none do their PNGs count, as those may be previews."""
    tiffs, pngs = (
        [file for folder in folders for file in _in_order(folder, suffixes)]
        for suffixes in ((".tif", ".tiff"), (".png",))
    )
    return tiffs or pngs


def longest_first(files: list[Path]) -> list[list[Path]]:
    """The series among the files. The names in a series differ only in their numbers."""
    by_pattern = defaultdict(list)
    for file in files:
        by_pattern[file.parent, re.sub(r"[-+]?\d+(\.\d+)?", "#", file.stem)].append(file)
    return sorted(by_pattern.values(), key=len, reverse=True)


def _in_order(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """By their numbers, with or without leading zeros."""

    def order(file: Path) -> list[str | float]:
        parts = _NUMBER.split(file.stem.lower())
        return [float(part) if n % 2 else part for n, part in enumerate(parts)]

    files = (file for file in folder.iterdir() if file.suffix.lower() in suffixes)
    return sorted((file for file in files if not file.name.startswith(".")), key=order)


def open_series(folder: Path, files: list[Path], max_gigabytes: float) -> StoredArray:
    """Open the files as one array of (frames, rows, columns). A file may hold several frames."""
    require(files, f"{folder} holds no TIFF or PNG. Check the path.")
    frames: list[tuple[StoredArray, Index]] = []
    for file in files:
        with reading(file):
            array = (open_png if file.suffix.lower() == ".png" else open_tiff)(file, max_gigabytes)
        first = frames[0][0] if frames else array
        require(
            len(array.shape) in (2, 3) and array.shape[-2:] == first.shape[-2:],
            f"{file} has shape {array.shape}, but {first.path.name} has {first.shape}. "
            "Keep only grey frames of one size in the folder.",
        )
        pages = [(page,) for page in range(array.shape[0])] if len(array.shape) == 3 else [()]
        frames += [(array, page) for page in pages]
    dtype = np.result_type(*{array.dtype for array, _ in frames})
    shape = (len(frames), *first.shape[-2:])
    return StoredArray(folder, folder.name, shape, dtype, partial(_load, frames), True)


def _load(frames: list[tuple[StoredArray, Index]], index: Index) -> np.ndarray:
    first, rest = index[0] if index else slice(None), index[1:]
    if isinstance(first, int):
        array, page = frames[first]
        return array.read_unchecked((*page, *rest))
    return np.stack([array.read_unchecked((*page, *rest)).copy() for array, page in frames[first]])
