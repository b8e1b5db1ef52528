"""Mayo's collections: millions of files, and the same patient in several reconstructions.

Each series has a folder of its own there, so a few headers tell what the folder holds.
"""

import os
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

from lpn_pipeline.errors import InputError
from lpn_pipeline.formats.guards import NotAnImageError
from lpn_pipeline.formats.images.dicom_headers import PROJECTIONS, Frame, scan_dicom
from lpn_pipeline.formats.images.dicom_series import DicomVolume, unread_volume
from lpn_pipeline.formats.images.volumes import Volume

LOW_DOSE_LABEL = re.compile(r"quarter_\dmm|_QD_|(low|quarter) dose images", re.I)
FULL_DOSE_LABEL = re.compile(r"full_\dmm|_FD_|full dose images", re.I)
PREFERRED_THICKNESS = 3.0
_PROJECTIONS_LABEL = re.compile(r"projections|DICOM-CT-PD", re.I)
_SHARP_LABEL = re.compile(r"sharp|D45", re.I)
#: A smaller folder is read whole.
_MANY_FILES = 32
#: The most by which the whole, uncompressed files of a series differ: by their headers.
_HEADER_BYTES = 256
_MOST_LISTED = 6


def labels(frame: Frame) -> str:
    path = frame.pixels.path
    return f"{path.parent.name} {path.name} {frame.series.description}"


def holds_only_projections(folder: Path, may_be_series: bool, max_gigabytes: float) -> bool:
    """Whether it is a series' folder, by its name or its place, and its files are projections."""
    if not (may_be_series or _PROJECTIONS_LABEL.search(folder.name)):
        return False
    try:
        with os.scandir(folder) as entries:  # which lists no more than is asked for
            first = list(islice((each for each in entries if each.name[0] != "."), _MANY_FILES))
    except OSError:
        return False
    if len(first) < _MANY_FILES or any(entry.is_dir() for entry in first):
        return False
    return all(_is_projection(Path(entry), max_gigabytes) for entry in first[:: _MANY_FILES // 3])


def as_one_series(files: list[Path], max_gigabytes: float) -> DicomVolume | None:
    """A folder's files as a volume whose headers are read on first use, if they are all alike."""
    if len(files) < _MANY_FILES:
        return None
    with suppress(InputError, OSError):
        sizes = [file.stat().st_size for file in files]
        # Digits count the slices, but those of a patient's code, such as L506, do not.
        patterns = {re.sub(r"(?<![L\d])\d+", "#", file.name) for file in files}
        if max(sizes) - min(sizes) <= _HEADER_BYTES and len(patterns) == 1:
            chosen = files[0], files[len(files) // 2], files[-1]
            probes = [frame for file in chosen for frame in scan_dicom(file, max_gigabytes)]
            places = {frame.position for frame in probes}
            if len(probes) == len(places) == 3 and len({frame.series for frame in probes}) == 1:
                return unread_volume(files, probes)
    return None


def other_reconstructions(patients: dict[Volume, str]) -> list[Volume]:
    """The series to leave out: where a patient has a soft kernel at 3 mm, or nearer to that."""
    ranks = {volume: _rank(volume) for volume in patients if isinstance(volume, DicomVolume)}
    best: dict[str, tuple[bool, float]] = {}
    for volume, rank in ranks.items():
        best[patients[volume]] = min(rank, best.get(patients[volume], rank))
    return [volume for volume, rank in ranks.items() if rank != best[patients[volume]]]


def describe(volumes: list[Volume]) -> str:
    """Say which dose, kernel and thickness were taken."""
    kinds = Counter(_kind(volume) for volume in volumes if isinstance(volume, DicomVolume))
    listed = [f"{kind} ({count} series)" for kind, count in kinds.most_common(_MOST_LISTED)]
    more = "; and others" * (len(kinds) > _MOST_LISTED)
    return f" Took {'; '.join(listed)}{more}." if kinds else ""


def _is_projection(path: Path, max_gigabytes: float) -> bool:
    try:
        if path.is_file():
            scan_dicom(path, max_gigabytes)
    except InputError as reason:
        return isinstance(reason, NotAnImageError) and str(reason) == PROJECTIONS
    return False


def _rank(volume: DicomVolume) -> tuple[bool, float]:
    frame = volume.frames[0]
    is_sharp = bool(_SHARP_LABEL.search(f"{labels(frame)} {frame.series.kernel}"))
    return is_sharp, abs(frame.spacing[2] - PREFERRED_THICKNESS)


def _kind(volume: DicomVolume) -> str:
    frame = volume.frames[0]
    dose = "full dose" if FULL_DOSE_LABEL.search(labels(frame)) else "unstated dose"
    kernel = f"kernel {frame.series.kernel}" if frame.series.kernel else "unstated kernel"
    return f"{dose}, {kernel}, {frame.spacing[2]:g} mm"
