"""TIFF files of one page or many."""

from functools import partial
from pathlib import Path

import numpy as np
from tifffile import TIFF, TiffFile

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.arrays.lazy import Index, RawLayout, StoredArray, raw_array
from lpn_pipeline.formats.guards import check_length, check_size, damaged, silenced


def open_tiff(path: Path, max_gigabytes: float) -> StoredArray:
    with silenced("tifffile"), TiffFile(path) as file:
        _check_whole(path, file, max_gigabytes)
        page, series, count = file.pages.first, file.series[0], len(file.pages)
        if len(file.series) == 1 and series.dataoffset is not None:
            dtype = series.dtype.newbyteorder("<" if file.byteorder == "<" else ">")
            layout = RawLayout(series.shape, dtype, "C", series.dataoffset)
            return raw_array(path, path.stem, layout)
        require(
            all(other.shape == page.shape for other in file.pages),
            f"{path} has pages of different sizes. Save pages of one size only.",
        )
        if page.compression not in TIFF.DECOMPRESSORS or page.predictor not in TIFF.UNPREDICTORS:
            raise InputError(
                f"{path} is compressed in a way that needs another package. "
                "Run `pip install imagecodecs`, or save it uncompressed."
            )
        shape = (count, *page.shape) if count > 1 else page.shape
        load = partial(_load, path, count)
        return StoredArray(path, path.stem, shape, series.dtype, load, count > 1)


def _check_whole(path: Path, file: TiffFile, max_gigabytes: float) -> None:
    """Refuse a truncated file, which tifffile would read as one with fewer pages."""
    if not file.pages:
        raise damaged(path, "truncated: it has no pages")
    for page in file.pages:
        check_size(path, page.shape, 4, max_gigabytes)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        check_length(path, file.filehandle.size, max(ends))
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise damaged(path, "truncated: its last pages are missing")


def _load(path: Path, count: int, index: Index) -> np.ndarray:
    with silenced("tifffile"), TiffFile(path) as file:
        if count == 1:
            return file.pages[0].asarray()[index]
        pages = range(count)[index[0] if index else slice(None)]
        if isinstance(pages, int):
            return file.pages[pages].asarray()[index[1:]]
        return np.stack([file.pages[page].asarray()[index[1:]].copy() for page in pages])
