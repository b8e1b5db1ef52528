"""A tilt series in an MRC file, with its angles in a .tlt or .rawtlt file beside it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.files import with_either_suffix_case
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays.lazy import RawLayout, open_raw
from lpn_pipeline.formats.ct.angles import read_angles
from lpn_pipeline.formats.ct.lengths import PixelSize
from lpn_pipeline.formats.ct.stacks import Stack, projections_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan

_HEADER_BYTES = 1024
_IMOD_STAMP = 1146047817


def recognises(reading: Reading) -> bool:
    with suppress(OSError), reading.path.open("rb") as file:
        is_stamped = file.read(212)[208:] == b"MAP "
        return is_stamped or reading.path.suffix.lower() in (".mrc", ".mrcs", ".st", ".ali")
    return False


def read(reading: Reading) -> CTScan:
    path = reading.path
    layout, pixel = _header(path)
    stack = Stack(open_raw(path, path.stem, layout, reading.max_gigabytes), 1, pixel=pixel)
    if reading.keys.angles is not None or reading.keys.arc is not None:
        return projections_scan(reading, stack)
    # IMOD names an aligned stack name_ali.mrc, and its angles name.tlt.
    stems = path.stem, path.name, path.stem.removesuffix("_ali").removesuffix("_preali")
    lists = [path.with_name(stem + suffix) for stem in stems for suffix in (".tlt", ".rawtlt")]
    lists = [found for found in map(with_either_suffix_case, lists) if found.is_file()]
    require(
        lists, f"{path} has no angles beside it. Put {path.stem}.tlt there, or set scan.angles."
    )
    scan = projections_scan(reading, replace(stack, angles=read_angles(lists[0])))
    return scan.noted(f"angles: from {lists[0].name} (override with scan.angles)")


def _header(path: Path) -> tuple[RawLayout, PixelSize | None]:
    import mrcfile
    from mrcfile import utils

    guards.check_length(path, path.stat().st_size, _HEADER_BYTES)
    with guards.reading(path), guards.silenced("mrcfile"):
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header = file.header
        dtype = utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, 152)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)  # IMOD's bytes are unsigned, unless it says otherwise
    shape = int(header.nz), int(header.ny), int(header.nx)
    layout = RawLayout(shape, dtype, "C", _HEADER_BYTES + int(header.nsymbt))
    height, width = (float(header.cella[a]) / max(int(header[f"m{a}"]), 1) for a in "yx")
    # A pixel of exactly 1 Å is what programs write when they know of none.
    is_stated = 0 < height < np.inf and 0 < width < np.inf and width != 1
    return layout, PixelSize(height / 1e7, width / 1e7, "the header") if is_stated else None
