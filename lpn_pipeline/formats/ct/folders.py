"""A folder with one TIFF or PNG for each projection, and a header, or flats and darks."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.series import frames_in, longest_first, open_series
from lpn_pipeline.formats.ct.angles import read_angles
from lpn_pipeline.formats.ct.headers.search import VENDORS, find_header
from lpn_pipeline.formats.ct.laboratory import described_scan
from lpn_pipeline.formats.ct.names import frame_kind
from lpn_pipeline.formats.ct.stacks import Stack, projections_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding

_ANGLE_LIST = re.compile(r".*(angle|theta).*\.(txt|csv|tsv|npy)|.*\.(raw)?tlt", re.I)
#: At the ALS, a flat or dark is the scan's name with bak or drk, its number, and its projection's.
_ALS_FRAME = re.compile(r"(?P<scan>.*)(?P<kind>bak|drk)_\d+(_(?P<view>\d+))?")
#: A series that is this many times shorter than the longest is taken for previews or tests.
_STRAY = 5


def recognises(reading: Reading) -> bool:
    path = reading.path
    try:
        if not path.is_dir():
            return path.suffix.lower() in VENDORS and path.is_file()
        return bool(_frames(path)) or any(file.suffix.lower() in VENDORS for file in path.iterdir())
    except OSError:
        return False


def read(reading: Reading) -> CTScan:
    header, reasons = find_header(reading.path)
    if header:
        return described_scan(reading, header)
    folder = reading.path if reading.path.is_dir() else reading.path.parent
    unread = [f"{file} was not understood, as {reason}." for file, reason in reasons.items()]
    require(
        _frames(folder),
        " ".join([*unread, f"{folder} holds no projections. Name a folder of TIFFs or PNGs."]),
    )
    scan = _read_folder(replace(reading, path=folder))
    if reading.keys.source_to_axis:
        return scan.noted(*(f"header: {line} The keys take its place." for line in unread))
    advice = (
        "So the beam is taken to be parallel. For a cone, set scan.source_to_axis, "
        "scan.source_to_detector, scan.bin_width and scan.angles."
    )
    return scan.warned(*(Finding("unread_header", f"{line} {advice}") for line in unread))


def _read_folder(reading: Reading) -> CTScan:
    folder, keys = reading.path, reading.keys
    kinds = _sorted_by_kind(reading)
    files, strays = _longest_series(folder, kinds[None])
    values = open_series(folder, files, reading.max_gigabytes)
    flats, darks = (
        open_series(folder, kinds[kind], reading.max_gigabytes)
        if kinds[kind] and getattr(keys, kind) is None
        else None
        for kind in ("flat", "dark")
    )
    lists = sorted({*_angle_lists(folder), *_angle_lists(files[0].parent)})
    lists = lists if keys.angles is None else []
    require(
        len(lists) <= 1,
        f"{folder} holds the lists {', '.join(path.name for path in lists)}. "
        "Set scan.angles to the right one.",
    )
    angles = read_angles(lists[0]) if lists else None
    axis = 0 if files[0].name.lower().startswith("sino") else 1
    times = _flat_times(kinds["flat"]) if flats and flats.shape[0] == len(kinds["flat"]) else None
    scan = projections_scan(reading, Stack(values, axis, angles, flats, darks, flat_times=times))
    scan = scan.noted(*(f"angles: from {path.name} (override with scan.angles)" for path in lists))
    if strays:
        scan = scan.noted(f"left out: {len(strays)} TIFFs named otherwise, as {strays[0].name}")
    if axis and scan.angles is None and (gap := _first_gap(files)):
        scan = scan.warned(
            Finding(
                "missing_projections",
                f"The numbering skips after {gap.name}, so projections may be missing, and evenly "
                "spaced angles would be wrong. Copy the missing files, or set scan.angles.",
            )
        )
    return scan


def _frames(folder: Path) -> list[Path]:
    inner = sorted(path for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")
    return frames_in(folder, *inner)


def _angle_lists(folder: Path) -> list[Path]:
    return [p for p in folder.iterdir() if p.name[0] != "." and _ANGLE_LIST.fullmatch(p.name)]


def _sorted_by_kind(reading: Reading) -> dict[str | None, list[Path]]:
    """The TIFFs by kind: "flat", "dark", and None for the rest."""
    named = {
        Path(given).expanduser().resolve(): kind
        for kind in ("flat", "dark")
        if isinstance(given := getattr(reading.keys, kind), str)
    }
    files = _frames(reading.path)
    names = [str(file.relative_to(reading.path).with_suffix("")) for file in files]
    # A word in every name, as in white_oak_001, is the sample's.
    words = [re.findall(r"[^\W\d_]+", name) for name in names]
    common = set(words[0]).intersection(*words)
    scans = {re.sub(end, "", file.stem) for file in files for end in (r"_+\d+$", r"_+\d+_\d+$")}
    kinds = defaultdict(list)
    for file, own in zip(files, words, strict=True):
        kind = named.get(file.resolve()) or named.get(file.parent.resolve())
        if (
            not kind
            and (als := _ALS_FRAME.fullmatch(file.stem))
            and als["scan"].removesuffix("_") in scans
        ):
            kind = "flat" if als["kind"] == "bak" else "dark"
        kinds[kind or frame_kind(" ".join(w for w in own if w not in common))].append(file)
    return kinds


def _flat_times(flats: list[Path]) -> np.ndarray | None:
    names = (_ALS_FRAME.fullmatch(file.stem) for file in flats)
    views = [int(name["view"]) for name in names if name and name["view"]]
    return np.array(views) if len(views) == len(flats) else None


def _longest_series(folder: Path, files: list[Path]) -> tuple[list[Path], list[Path]]:
    require(files, f"{folder} holds only flats and darks. Name the folder of the projections.")
    longest, *others = longest_first(files)
    comparable = [series for series in others if _STRAY * len(series) > len(longest)]
    firsts = ", ".join(str(series[0].relative_to(folder)) for series in [longest, *comparable][:6])
    require(
        not comparable,
        f"{folder} holds several series of TIFFs, which begin {firsts}. Give the projections a "
        "folder of their own, and set scan.flat and scan.dark to any flats and darks.",
    )
    return longest, [file for series in others for file in series]


def _first_gap(files: list[Path]) -> Path | None:
    numbers = [int(found[-1]) for file in files if (found := re.findall(r"\d+", file.stem))]
    steps = [after - before for before, after in pairwise(numbers)]
    return next((files[n] for n, step in enumerate(steps) if step > min(steps) > 0), None)
