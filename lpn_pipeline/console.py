"""The process's output: printing any text to any stream, and holding back libraries' warnings."""

import codecs
import io
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

_warnings_lock = RLock()
_SPELLINGS = {
    "≤": "<=",
    "≥": ">=",
    "⪯": "<=",
    "−": "-",
    "‖": "||",
    "∇": "grad ",
    "⟨": "<",
    "⟩": ">",
}


def print_any_text() -> None:
    """Let no print end a command. Redirected output on Windows is cp1252, which has no α."""
    codecs.register_error("spell_out", _spell_out)
    for name in ("stdout", "stderr"):
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(errors="spell_out")
            setattr(sys, name, _Unbreakable(stream))


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect the block's warnings, one thread at a time: two would restore each other's state."""
    with _warnings_lock, warnings.catch_warnings(record=True, action="always") as caught:
        yield caught


class _Unbreakable:
    """A stream that writes to nowhere once its pipe has closed, as that of `| head` does."""

    def __init__(self, stream: io.TextIOWrapper) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._surviving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._surviving():
            self._stream.flush()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter, after = error.object[error.start], error.start + 1
    if "\udc80" <= letter <= "\udcff":  # a byte of a file's name that was not valid text
        return bytes([ord(letter) - 0xDC00]), after
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK"):
        word = name.split()[-1].lower().replace("lamda", "lambda")
        return word.title() if letter.isupper() else word, after
    return _SPELLINGS.get(letter) or letter.encode("ascii", "backslashreplace").decode(), after
