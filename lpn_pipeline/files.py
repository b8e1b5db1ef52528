"""Writing files whole or not at all, and reading text however it was saved."""

import codecs
import errno
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lpn_pipeline.errors import InputError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_ROOM_TEXT = "the disk or the quota is full, or the file is larger than `ulimit -f` allows"
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path with the same suffixes, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except (OSError, RuntimeError) as error:
        # h5py raises anew as it closes its file, and NumPy's error has no number.
        cause = error if isinstance(error, OSError) else error.__context__
        if isinstance(cause, OSError) and not cause.filename and cause.errno in (None, *NO_ROOM):
            raise OSError(cause.errno or errno.ENOSPC, _NO_ROOM_TEXT, str(path)) from None
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: object) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def digest(*parts: Any) -> str:
    """A SHA-256 of arrays and plain values, which tells whether a file's content has changed."""
    total = hashlib.sha256()
    for part in parts:
        total.update(part.tobytes() if hasattr(part, "tobytes") else ascii(part).encode())
    return total.hexdigest()


def with_either_suffix_case(path: Path) -> Path:
    """Some exports and file systems write a suffix in capitals."""
    capitals = path.with_suffix(path.suffix.upper())
    return capitals if capitals.exists() and not path.exists() else path


def read_text(path: Path) -> str:
    """Read a small file of ASCII numbers and names. Other bytes can only be in its comments."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark))
    return raw.decode(next(marked, "utf-8-sig"), errors="replace")
