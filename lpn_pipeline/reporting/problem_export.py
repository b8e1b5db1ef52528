"""Writing a volume's inverse problems as one .npz, with one slice in memory at a time."""

from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO
from zipfile import ZipFile

import numpy as np

from lpn_pipeline.files import atomic_path
from lpn_pipeline.reporting.volumes import OutputVolume

FORMAT_VERSION = 1


def write_problem(path: Path, volume: OutputVolume) -> None:
    """Every array but the version has the slices along its first axis."""
    with atomic_path(path) as partial, TemporaryDirectory("", ".partial-", path.parent) as waiting:
        files = defaultdict(list)
        for _, index in sorted(volume.indices.items()):
            for key, array in volume.origins(index).problem().items():
                files[key].append(Path(waiting, f"{key}-{index}.npy"))
                np.save(files[key][-1], array)
        with ZipFile(partial, "w") as archive:
            with archive.open("format_version.npy", "w") as entry:
                np.save(entry, FORMAT_VERSION)
            for key, paths in files.items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as entry:
                    _write_stacked(entry, paths)


def _write_stacked(file: IO[bytes], paths: list[Path]) -> None:
    """Stack the arrays. A slice with fewer sets of maps than another gets zeros for the rest."""
    shapes, dtypes = zip(*((a.shape, a.dtype) for a in map(np.load, paths)), strict=True)
    axes, dtype = max(map(len, shapes)), np.result_type(*set(dtypes))
    shape = tuple(map(max, zip(*((1,) * (axes - len(s)) + s for s in shapes), strict=True)))
    header = {"descr": dtype.str, "fortran_order": False, "shape": (len(paths), *shape)}
    np.lib.format.write_array_header_1_0(file, header)
    for path in paths:
        array, padded = np.array(np.load(path), ndmin=axes), np.zeros(shape, dtype)
        padded[tuple(map(slice, array.shape))] = array
        file.write(padded.tobytes())
