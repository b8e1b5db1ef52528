"""Lists of projection angles."""

import csv
import re
import unicodedata
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import read_text
from lpn_pipeline.formats.arrays.files import read_array

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I)
_DECIMAL_COMMA = re.compile(r"^([+-]?\d+),(\d+)$")
_ANGLE_TITLE = re.compile(r"angle|theta|θ|\b(deg|rad)(ree|ian)?s?\b", re.I)
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|mean|average|median|count|min(imum)?|max(imum)?|range)"
    r"( (angles?|views?|rotation))?:?",
    re.I,
)
#: A # begins a comment, unless it is quoted or a spreadsheet's error, such as #DIV/0!.
_IGNORED = re.compile(r'("[^"]*")|(?<!&)#(?!N/A|[A-Z/0]+[!?]).*')
_FORM = "Write one angle on each line, with a decimal point, and # before a comment."

Row = tuple[int, list[str]]  # a line's number and its cells


def read_angles(path: str | Path) -> np.ndarray:
    """Read a row, a column, or a table's column titled as angles. The unit stays as written."""
    path = Path(path).expanduser()
    if path.suffix.lower() in (".npy", ".npz", ".mat"):
        angles = np.atleast_1d(read_array(path).squeeze())
        require(
            angles.ndim == 1 and angles.dtype.kind in "iuf",
            f"{path} holds {angles.dtype} of shape {angles.shape}. Save one list of real angles.",
        )
    else:
        cells = _angle_cells(path, _rows(path))
        angles = np.array([_number(path, line, cell) for line, cell in cells])
    return angles.astype(np.float64)


def in_stated_unit(angles: np.ndarray, unit: str) -> np.ndarray:
    """The angles in degrees if the unit is known, and otherwise as they are."""
    angles = angles.astype(np.float64)
    return np.degrees(angles) if unit.strip().lower().startswith("rad") else angles


def _rows(path: Path) -> list[Row]:
    text = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-")
    text = re.sub("['°\x1a\u200b\ufeff]", "", "\n".join(text.splitlines()))
    text = _IGNORED.sub(r"\1", _with_titles_uncommented(text))
    if listed := re.fullmatch(r"\s*\[(.*)\]\s*", text, re.S):  # as Python or MATLAB prints one
        return [(1, re.findall(r'[^\s,;"]+', listed[1]))]
    # Cells split at one kind of separator, so that 0,5;1,5 is never read as four angles.
    lines = text.splitlines()
    uses = {mark: sum(mark in line.strip() for line in lines) for mark in ";\t,"}
    separator = max(uses, key=uses.__getitem__) if any(uses.values()) else " "
    trimmed = (line.strip(" " if separator == "\t" else None) for line in lines)
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. {_FORM}") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _with_titles_uncommented(text: str) -> str:
    """Keep a comment that titles each column of the table below it, as `numpy.savetxt` writes."""
    if not (found := re.search(r"^[ \t]*#+(.*)\n\s*([-+.\d][^#\n]*)", text, re.M)):
        return text
    # A unit in brackets is part of the title before it.
    titles = re.findall(r"[^\s,;]+(?: *[(\[].*?[)\]])?", found[1])
    is_angle = [bool(_ANGLE_TITLE.search(title)) for title in titles]
    marks = [mark for mark in ";\t," if mark in found[2].strip()] or [" "]
    cells = found[2].strip().split(marks[0].strip() or None)
    is_above_all = not re.search(r"^\s*[^#\s]", text[: found.start()], re.M)
    if not (is_above_all and len(titles) == len(cells) > 1 and sum(is_angle) == 1):
        return text
    heading = marks[0].join("angle" if chosen else "other" for chosen in is_angle)
    return text[: found.start()] + heading + text[found.end(1) :]


def _angle_cells(path: Path, rows: list[Row]) -> list[tuple[int, str]]:
    heading = list(takewhile(lambda row: not _holds_values(row[1]), rows))
    titled = [cells for _, cells in heading if _ANGLE_TITLE.search(" ".join(cells))]
    # Only a heading that speaks of angles is dropped: any other may be a mistyped first angle.
    if titled:
        rows = rows[len(heading) :]
    while rows and any(_SUMMARY.fullmatch(cell) for cell in rows[-1][1]):
        rows = rows[:-1]
    require(rows, f"{path} holds no angles. {_FORM}")
    for titles in titled:
        columns = [n for n, title in enumerate(titles) if _ANGLE_TITLE.search(title)]
        if len(columns) == 1 and all(len(cells) == len(titles) for _, cells in rows):
            _refuse_odd_last_row(path, rows)
            return [(line, cells[columns[0]]) for line, cells in rows]
    filled = [(line, cell) for line, cells in rows for cell in cells if cell]
    for (line, cell), (next_line, next_cell) in pairwise(filled):
        require(
            line != next_line or len(rows) == 1,
            f"{path}, line {line}: {cell} and {next_cell} could be columns or a decimal comma. "
            f"{_FORM} In a table, title one column 'angle'.",
        )
    return filled


def _refuse_odd_last_row(path: Path, rows: list[Row]) -> None:
    """Refuse a word or a blank under a column of numbers: in any language it marks a summary."""
    *body, (line, last) = rows
    is_numbered = len(body) > 1 and all(_NUMBER.fullmatch(cells[0]) for _, cells in body)
    require(
        not is_numbered or _NUMBER.match(last[0]),
        f"{path}, line {line}: this row is unlike the others, and may be a total. "
        f"Delete it, or number it. {_FORM}",
    )


def _holds_values(cells: list[str]) -> bool:
    """Whether a row holds values. A title, like `Scan 3 angles`, never begins with a number."""
    text = " ".join(cells).strip()
    has_number = any(map(_NUMBER.fullmatch, cells))
    return bool(_NUMBER.match(text) or (has_number and not _ANGLE_TITLE.search(text)))


def _number(path: Path, line: int, cell: str) -> float:
    number = _DECIMAL_COMMA.sub(r"\1.\2", cell)
    if not (_NUMBER.fullmatch(number) and np.isfinite(float(number))):
        raise InputError(f"{path}, line {line}: {cell[:30]!r} is not a number. {_FORM}")
    return float(number)
