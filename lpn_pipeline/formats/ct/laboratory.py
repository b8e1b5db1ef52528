"""A laboratory scanner's folder: the projections that its header describes."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.arrays.series import frames_in, longest_first, open_series
from lpn_pipeline.formats.ct.headers.header import Header
from lpn_pipeline.formats.ct.headers.nikon import listed_angles
from lpn_pipeline.formats.ct.lengths import PixelSize
from lpn_pipeline.formats.ct.stacks import Stack, level_frames, projections_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding

#: In degrees: an axis that leans less towards the beam moves the rim of 256 bins by half a row.
_HARMLESS_PITCH = 0.25


def described_scan(reading: Reading, header: Header) -> CTScan:
    """A key comes before the header, and turns off the check of what it replaces."""
    keys, files, angles = reading.keys, _projection_files(header), None
    if keys.angles is None and not keys.arc:
        files, angles = _complete(header, files), _angles(header)
    values = open_series(files[0].parent, files, reading.max_gigabytes)
    shape = values.shape[1:]
    stated = tuple(size or own for size, own in zip((header.rows, header.bins), shape, strict=True))
    require(
        stated == shape or keys.bin_width,
        f"{header.path} states projections of {stated[0]} rows and {stated[1]} columns, but "
        f"{files[0].name} has {shape[0]} and {shape[1]}. Use the header of these projections, or "
        "set scan.bin_width to the width of their pixels on the detector.",
    )
    near = keys.source_to_axis or header.source_to_axis
    far = keys.source_to_detector or header.source_to_detector
    width = (keys.bin_width or header.bin_width) * near / far
    pixel = PixelSize(width * header.row_height / header.bin_width, width, header.path.name)
    flats = level_frames(reading, "flat", header.white) if header.white else None
    # Each file has been checked, and the stack is never held whole.
    unlimited = replace(reading, max_gigabytes=math.inf)
    scan = projections_scan(unlimited, Stack(values, 1, angles, flats, pixel=pixel))
    is_as_stated = stated == shape and keys.axis != "horizontal" and keys.slice_axis in (None, 1)
    geometry = replace(
        scan.stated,
        source_to_axis=header.source_to_axis,
        source_to_detector=header.source_to_detector,
        bin_width=header.bin_width,
        centre=header.centre if is_as_stated else None,
        central_row=header.central_row if is_as_stated else None,
    )
    notes = f"header: {header.vendor}'s {header.path.name}", *scan.notes
    scan = replace(scan, stated=geometry, notes=notes, has_header=True)
    if angles is not None:
        span, source = f"{angles[0]:.5g}° to {angles[-1]:.5g}°", header.angle_list or header.path
        scan = scan.noted(f"angles: {span}, from {source.name} (override with scan.angles)")
    if abs(header.pitch) > _HARMLESS_PITCH:
        advice = (
            f"{header.path.name} says that the axis leans by {header.pitch:.2g}° towards the beam. "
            "That is not corrected, so what lies far from the axis is blurred along it."
        )
        scan = scan.warned(Finding("pitched_axis", advice, abs(header.pitch), _HARMLESS_PITCH))
    return scan


def _projection_files(header: Header) -> list[Path]:
    """Those named after the header, among its previews, calibrations and reconstructed slices."""
    folder = header.path.parent
    if header.subfolder not in ("", "..") and (folder / header.subfolder).is_dir():
        folder /= header.subfolder
    files = frames_in(folder)
    for prefix in filter(None, (header.prefix, header.path.stem)):
        pattern = re.compile(rf"{re.escape(prefix)}[\W_]?\d+", re.I)
        if named := [file for file in files if pattern.fullmatch(file.stem)]:
            return named
    files = files or [
        file for inner in sorted(folder.iterdir()) if inner.is_dir() for file in frames_in(inner)
    ]
    files = [file for file in files if re.search(r"\d$", file.stem) and "_rec" not in file.stem]
    require(files, f"{header.path} has no projections beside it. Copy its numbered TIFFs there.")
    return longest_first(files)[0]


def _complete(header: Header, files: list[Path]) -> list[Path]:
    """The header's number of projections, of which none is missing."""
    stem = re.sub(r"\d+$", "", files[0].stem)
    numbers = [int(re.findall(r"\d+", file.stem)[-1]) for file in files]
    if header.prefix[-1:].isdigit() and files[0].stem.startswith(header.prefix):
        stem = header.prefix + stem[len(header.prefix) :]
        numbers = [int(file.stem[len(stem) :]) for file in files]
    is_short = len(files) < header.views
    first = min(header.first_number, numbers[0]) if is_short else numbers[0]
    last = max(numbers[-1], first + min(header.views, len(files) + 1) - 1)
    present = set(numbers)
    if (gap := next((n for n in range(first, last + 1) if n not in present), None)) is not None:
        name = f"{stem}{gap:0{len(files[0].stem) - len(stem)}}{files[0].suffix}"
        raise InputError(
            f"{files[0].with_name(name)} is missing: {header.path.name} states {header.views} "
            f"projections, and there are {len(files)}. Copy the missing files, or set scan.angles "
            "to the angles of those that are there."
        )
    require(
        len(files) <= header.views + header.may_repeat,
        f"{header.path} states {header.views} projections, but there are {len(files)}, up to "
        f"{files[-1].name}. Use the header of these projections, or set scan.angles.",
    )
    return files[: header.views]


def _angles(header: Header) -> np.ndarray:
    if not header.angle_list:
        return header.degrees
    angles = listed_angles(header.angle_list)
    require(
        len(angles) - header.views in (0, 1),
        f"{header.angle_list} lists {len(angles)} angles, but {header.path.name} states "
        f"{header.views} projections. Copy it again, or remove it to use the header's even steps.",
    )
    return angles[: header.views]
