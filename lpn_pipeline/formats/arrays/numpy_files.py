"""NumPy's .npy and .npz, read from their headers: nothing is ever unpickled."""

import math
import struct
import zipfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from lpn_pipeline.formats.arrays.lazy import Index, RawLayout, StoredArray, open_raw, raw_array
from lpn_pipeline.formats.guards import check_length
from lpn_pipeline.formats.inflate import RAW_DEFLATE, inflate


def open_npy(path: Path, max_gigabytes: float) -> StoredArray:
    with path.open("rb") as file:
        return open_raw(path, path.stem, _read_header(file), max_gigabytes)


def open_npz(path: Path) -> list[StoredArray]:
    arrays = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    layout = _read_header(file)
                name, load = member.filename.removesuffix(".npy"), _Member(path, member, layout)
                shape, dtype = layout.shape, layout.dtype
                arrays.append(StoredArray(path, name, shape, dtype, load, load.is_packed_by_frame))
    return arrays


def _read_header(file: IO[bytes]) -> RawLayout:
    is_first_version = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read(file)
    return RawLayout(shape, dtype, "F" if is_fortran else "C", file.tell())


class _Member:
    """Loads parts of one array of an .npz, without the rest where its layout allows."""

    def __init__(self, path: Path, member: zipfile.ZipInfo, layout: RawLayout) -> None:
        self.path, self.member, self.layout = path, member, layout
        self._is_verified = False
        is_deflated = member.compress_type == zipfile.ZIP_DEFLATED
        self.is_packed_by_frame = is_deflated and layout.order == "C"

    def __call__(self, index: Index) -> np.ndarray:
        layout = self.layout
        check_length(self.path, self.member.file_size, layout.end)
        self._verify_once()
        if self.member.compress_type == zipfile.ZIP_STORED:
            in_archive = replace(layout, offset=self._start + layout.offset)
            return raw_array(self.path, "", in_archive).load(index)
        if self.is_packed_by_frame and index and index[0] != slice(None):
            if isinstance(index[0], slice):
                frames = range(layout.shape[0])[index[0]]
                return np.stack([self((frame, *index[1:])).copy() for frame in frames])
            size = math.prod(layout.shape[1:]) * layout.dtype.itemsize
            offset = layout.offset + index[0] * size
            content = inflate(self.path, offset, size, start=self._start, wbits=RAW_DEFLATE)
            return np.frombuffer(content, layout.dtype).reshape(layout.shape[1:])[index[1:]]
        return np.array(self._whole[index])

    def _verify_once(self) -> None:
        """Have zipfile test the member's checksum, which reading parts of it would bypass."""
        if not self._is_verified:
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
                while file.read(2**20):
                    pass
            self._is_verified = True

    @cached_property
    def _start(self) -> int:
        """The data's offset. They follow a 30-byte header, which ends with two fields' lengths."""
        with self.path.open("rb") as file:
            file.seek(self.member.header_offset + 26)
            return self.member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))

    @cached_property
    def _whole(self) -> np.ndarray:
        with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
            return npy.read_array(file, allow_pickle=False)
