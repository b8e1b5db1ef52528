"""Decoding one frame of a DICOM file, in any transfer syntax."""

import os
import struct
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lpn_pipeline.errors import InputError
from lpn_pipeline.formats.guards import damaged, reading, silenced

_JPEG_FRAME_MARKERS = (0xFFC0, 0xFFC1, 0xFFC3)
_JPEG_SCAN_MARKER = 0xFFDA


@contextmanager
def reading_dicom(path: Path) -> Iterator[None]:
    """Keep pydicom's warnings and errors out of logs: they quote header values, names included."""
    with reading(path), silenced("pydicom"):
        try:
            yield
        except (InputError, MemoryError, FileNotFoundError, PermissionError):
            raise
        except Exception as error:
            raise damaged(path, f"its DICOM data do not decode: {type(error).__name__}") from None


@contextmanager
def _without_native_errors() -> Iterator[None]:
    """Silence the process's standard error, to which compiled code writes past Python's."""
    kept, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(nowhere)


@dataclass(frozen=True, slots=True, eq=False)
class PixelData:
    """Where a file's pixels lie and how they are coded, so that its header is parsed only once."""

    path: Path
    offset: int
    transfer_syntax: str
    decoder_options: Mapping[str, Any]

    def decode(self, frame: int) -> np.ndarray:
        from pydicom import dcmread, encaps, uid
        from pydicom.pixels import get_decoder, pixel_array

        syntax = uid.UID(self.transfer_syntax)
        # pydicom would try GDCM first, which can abort the process on damaged data.
        plugin = ""
        if syntax in uid.JPEG2000TransferSyntaxes:
            plugin = "pylibjpeg"
        elif syntax in uid.JPEGLSTransferSyntaxes:
            plugin = "pyjpegls"
        elif syntax == uid.RLELossless:
            plugin = "pydicom"
        with reading_dicom(self.path), self.path.open("rb") as file, ExitStack() as stack:
            if syntax.is_deflated:
                return pixel_array(dcmread(file, force=True), index=frame)
            if syntax in uid.JPEGTransferSyntaxes:
                file.seek(self.offset)
                count = self.decoder_options["number_of_frames"]
                self._check_jpeg(encaps.get_frame(file, frame, number_of_frames=count))
            if syntax == uid.JPEGExtended12Bit:
                # pydicom keeps this from GDCM, which decodes it after complaining of its 12 bits.
                syntax, plugin = uid.JPEGBaseline8Bit, "gdcm"
                stack.enter_context(_without_native_errors())
            file.seek(self.offset)
            pixels, _ = get_decoder(syntax).as_array(
                file, index=frame, decoding_plugin=plugin, **self.decoder_options
            )
        return pixels

    def _check_jpeg(self, stream: bytes) -> None:
        """Refuse a malformed JPEG header. It would abort GDCM, the only lossless decoder."""
        shape = [self.decoder_options["rows"], self.decoder_options["columns"]]
        start, marker, fits = 2, 0, False
        while marker != _JPEG_SCAN_MARKER and stream[start] == 0xFF:
            if stream[start + 1] == 0xFF:  # a fill byte
                start += 1
                continue
            marker, length = struct.unpack_from(">HH", stream, start)
            if marker in _JPEG_FRAME_MARKERS:
                bits, *stated = struct.unpack_from(">BHH", stream, start + 4)
                fits = 2 <= bits <= 16 and stated == shape
            start += 2 + length
        if not fits or marker != _JPEG_SCAN_MARKER:
            raise damaged(self.path, "its JPEG header is malformed")
