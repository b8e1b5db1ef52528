"""The files of a run that a report reads: trace.csv, metrics.json and preview.npz."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from lpn_pipeline.errors import InputError
from lpn_pipeline.files import atomic_path, write_json
from lpn_pipeline.reporting.status import FORMAT_VERSION, plain

_COUNT_COLUMNS = {"slice", "iteration", "evaluations", "pass", "step"}


def write_trace(folder: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write trace.csv. Floats keep every digit, and None is left blank."""
    with (
        atomic_path(folder / "trace.csv") as partial,
        partial.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(rows)


def read_trace(folder: Path) -> Iterator[dict[str, Any]]:
    """Yield each row of trace.csv as numbers by column name, with None for a blank."""
    path = folder / "trace.csv"
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.reader(file)
            columns = next(rows, [])
            for row in filter(None, rows):
                yield {name: _parse(name, cell) for name, cell in zip(columns, row, strict=True)}
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    except (ValueError, csv.Error):
        raise InputError(f"{path} is not a whole table of numbers. Run the job again.") from None


def write_metrics(folder: Path, metrics: dict[str, Any]) -> dict[str, Any]:
    """Write metrics.json, with null for the NaN of a diverged run, and return its content."""
    text = json.dumps({"format_version": FORMAT_VERSION} | metrics, default=str)
    content = plain(json.loads(text, parse_constant=lambda not_finite: None))
    write_json(folder / "metrics.json", content)
    return content


class Shown(NamedTuple):
    """The slice of a run's figure, from which a report draws it beside other runs'."""

    slice: int
    image: np.ndarray
    truth: np.ndarray | None
    data_range: float


def write_shown(folder: Path, shown: Shown) -> None:
    arrays: dict[str, Any] = {
        key: value for key, value in shown._asdict().items() if value is not None
    }
    with atomic_path(folder / "preview.npz") as partial:
        np.savez(partial, format_version=FORMAT_VERSION, **arrays)


def read_shown(folder: Path) -> Shown | None:
    """None for a run that has no such file, as those of older releases have not."""
    with (
        suppress(BadZipFile, EOFError, KeyError, OSError, ValueError),
        np.load(folder / "preview.npz") as file,
    ):
        return Shown(
            int(file["slice"]), file["image"], file.get("truth"), float(file["data_range"])
        )
    return None


def _parse(column: str, cell: str) -> float | None:
    if not cell:
        return None
    return int(cell) if column in _COUNT_COLUMNS else float(cell)
