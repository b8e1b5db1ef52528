"""Printing mathematics and users' paths, whatever the encoding of the terminal or the log."""

import codecs
import io
import sys
import unicodedata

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
    """Redirected output on Windows is cp1252, which has no α."""
    codecs.register_error("spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell_out")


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
