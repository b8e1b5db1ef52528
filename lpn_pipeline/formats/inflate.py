"""Random access to deflated data, so that one slice does not cost inflating its whole volume."""

import zlib
from functools import lru_cache
from pathlib import Path

from lpn_pipeline.formats.guards import damaged

GZIP, RAW_DEFLATE = 31, -15  # zlib's `wbits`
_BLOCK = 2**20
_CHUNK = 2**14


class _Blocks:
    """A stream in blocks, with zlib's state (50 kB) kept at the start of each, but no open file."""

    def __init__(self, path: Path, start: int, wbits: int) -> None:
        self.path, self.wbits = path, wbits
        self.bookmarks = [(start, zlib.decompressobj(wbits))]

    def read(self, number: int) -> bytearray:
        for earlier in range(len(self.bookmarks) - 1, number):
            if len(self._inflate(earlier)) < _BLOCK:
                return bytearray()
        return self._inflate(number)

    def _inflate(self, number: int) -> bytearray:
        offset, bookmark = self.bookmarks[number]
        state, block = bookmark.copy(), bytearray()
        with self.path.open("rb") as file:
            while len(block) < _BLOCK:
                file.seek(offset)
                chunk = file.read(_CHUNK)
                if state.eof:
                    if self.wbits != GZIP or not chunk.startswith(b"\x1f\x8b"):
                        break
                    state = zlib.decompressobj(GZIP)  # bgzip writes many members
                block += state.decompress(chunk, _BLOCK - len(block))
                offset += len(chunk) - len(state.unused_data or state.unconsumed_tail)
                if not chunk:
                    break
        if number == len(self.bookmarks) - 1 and len(block) == _BLOCK:
            self.bookmarks.append((offset, state))
        return block


@lru_cache(maxsize=1)
def _block(blocks: _Blocks, number: int) -> bytearray:
    """A block, which is cached because neighbouring slices share one."""
    return blocks.read(number)


@lru_cache(maxsize=64)
def _blocks(path: Path, start: int, wbits: int, modified: int) -> _Blocks:
    """A stream's blocks. `modified` keeps a rewritten file from meeting its old bookmarks."""
    return _Blocks(path, start, wbits)


def inflate(path: Path, offset: int, size: int, *, start: int = 0, wbits: int = GZIP) -> bytearray:
    """Bytes `offset` to `offset + size` of the stream that begins at byte `start` of the file."""
    blocks = _blocks(path, start, wbits, path.stat().st_mtime_ns)
    content = bytearray()
    while len(content) < size:
        number, skip = divmod(offset + len(content), _BLOCK)
        piece = _block(blocks, number)[skip : skip + size - len(content)]
        if not piece:
            raise damaged(path, "truncated: its compressed data end early")
        content += piece
    return content
