"""BART's pair of files: complex64 values in a .cfl, and their dimensions in a .hdr."""

import re
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.files import read_text, with_either_suffix_case
from lpn_pipeline.formats.arrays.lazy import RawLayout, StoredArray, open_raw

COIL_DIMENSION, TIME_DIMENSION = 3, 10
_MOST_DIMENSIONS = 16


def open_cfl(path: Path, max_gigabytes: float) -> StoredArray:
    """Open a pair, given either of its files, or their name without a suffix."""
    base = path.with_suffix("") if path.suffix.lower() in (".cfl", ".hdr") else path
    values, header = (with_either_suffix_case(Path(f"{base}.{end}")) for end in ("cfl", "hdr"))
    for part in (values, header):
        require(part.is_file(), f"{part} is missing. Keep BART's .cfl and .hdr side by side.")
    layout = RawLayout(_read_dimensions(header), np.dtype("<c8"), "F", 0)
    array, size = open_raw(values, base.name, layout, max_gigabytes), values.stat().st_size
    require(
        size == layout.end,
        f"{values} has {size:,} bytes, but the dimensions in {header.name} make {layout.end:,}. "
        "Correct them, or use the header that was written with it.",
    )
    return array


def _read_dimensions(header: Path) -> tuple[int, ...]:
    lines = [line.strip() for line in read_text(header).splitlines() if line.strip()]
    titles = [n for n, line in enumerate(lines) if re.match(r"#\s*dimensions", line, re.I)]
    below = (line for line in lines[min(titles, default=0) :] if not line.startswith("#"))
    sizes = next(below, "").partition("#")[0].replace(",", " ").split()
    require(
        0 < len(sizes) <= _MOST_DIMENSIONS and all(s.isdecimal() and len(s) < 20 for s in sizes),
        f"{header} gives no dimensions. It needs the line '# Dimensions', and under it "
        "whole numbers such as '256 256 1 8'.",
    )
    shape = [*map(int, sizes), *[1] * COIL_DIMENSION]
    while len(shape) > COIL_DIMENSION + 1 and shape[-1] == 1:
        shape.pop()
    return tuple(shape)
