"""Finding the volumes under a folder, and keeping count of what is left out and why."""

import logging
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from lpn_pipeline.datasets import mayo
from lpn_pipeline.datasets.splits import mayo_patient, split_folder
from lpn_pipeline.errors import InputError
from lpn_pipeline.formats.guards import NotAnImageError, damaged, reading
from lpn_pipeline.formats.images.dicom_headers import Frame, is_dicom, scan_dicom
from lpn_pipeline.formats.images.dicom_series import DicomVolume, assemble
from lpn_pipeline.formats.images.fastmri import FastMriVolume, scan_fastmri
from lpn_pipeline.formats.images.nifti import scan_nifti
from lpn_pipeline.formats.images.pictures import PICTURE_SUFFIXES, Picture, scan_picture
from lpn_pipeline.formats.images.stacks import scan_npy
from lpn_pipeline.formats.images.volumes import Volume
from lpn_pipeline.progress import PATIENCE_SECONDS, progress

logger = logging.getLogger(__name__)

LOW_DOSE = "low dose, where full dose is the clean image"
_MOST_WARNINGS = 10


@dataclass
class Inventory:
    volumes: list[Volume] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)  # files, by reason
    #: Their files are too many to count.
    projection_folders: int = 0


def find_volumes(
    root: Path, modality: str | None, max_gigabytes: float, *, is_mayo: bool = False
) -> Inventory:
    found, frames, errors = Inventory(), list[Frame](), []
    paths, unread = [], []
    for files in _walk(root, found, is_mayo, max_gigabytes) if root.is_dir() else [[root]]:
        if not (volume := mayo.as_one_series(files, max_gigabytes) if is_mayo else None):
            paths += files
        elif _is_low_dose(volume.frames[0]):
            found.skipped[LOW_DOSE] += len(files)
        else:
            unread.append(volume)
    paths.sort(key=_is_picture)
    for path in progress("Indexing", paths, unit="file", delay=PATIENCE_SECONDS):
        try:
            if path != root and _has_phantom_folder(path):
                raise NotAnImageError("in FBP/ or Sinogram/, next to the clean Phantom/")
            has_scans = frames or (found.volumes and not isinstance(found.volumes[0], Picture))
            for item in _scan(path, modality, max_gigabytes, takes_pictures=not has_scans):
                if isinstance(item, Frame):
                    frames.append(item)
                else:
                    found.volumes.append(item)
        except NotAnImageError as reason:
            found.skipped[str(reason)] += 1
        except InputError as error:
            found.skipped["damaged or too large"] += 1
            errors.append(str(error))
    if errors and not (frames or unread or found.volumes):
        raise InputError(errors[0])
    for problem in errors[:_MOST_WARNINGS]:
        logger.warning("Skipping a file: %s", problem)
    if errors[_MOST_WARNINGS:]:
        logger.warning("Skipping %d more such files.", len(errors) - _MOST_WARNINGS)

    if is_mayo or any(mayo.FULL_DOSE_LABEL.search(mayo.labels(frame)) for frame in frames):
        low_dose = {frame.pixels.path for frame in frames if _is_low_dose(frame)}
        frames = [frame for frame in frames if frame.pixels.path not in low_dose]
        found.skipped[LOW_DOSE] += len(low_dose)
    _add_series(found, frames, unread, root)
    _drop_single_coil_copies(found)
    return found


def _walk(
    root: Path, found: Inventory, is_mayo: bool, max_gigabytes: float
) -> Iterator[list[Path]]:
    """Each folder's visible files in natural order. Links are followed, but never in a circle."""
    entered = set()
    for folder, subfolders, names in os.walk(root, onerror=_warn_unreadable, followlinks=True):
        if (real := Path(folder).resolve()) in entered:
            subfolders.clear()
            continue
        entered.add(real)
        may_be_series = is_mayo and Path(folder) != root
        kept = [
            name
            for name in _visible(subfolders)
            if not mayo.holds_only_projections(Path(folder, name), may_be_series, max_gigabytes)
        ]
        found.projection_folders += len(_visible(subfolders)) - len(kept)
        subfolders[:] = kept
        yield [Path(folder, name) for name in _visible(names)]


def _warn_unreadable(error: OSError) -> None:
    logger.warning("Skipping the folder %s: %s.", error.filename, error.strerror)


def _visible(names: list[str]) -> list[str]:
    visible = (name for name in names if not name.startswith((".", "__MACOSX")))
    return sorted(visible, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in PICTURE_SUFFIXES


def _has_phantom_folder(path: Path) -> bool:
    return path.parent.name in ("FBP", "Sinogram") and path.parent.with_name("Phantom").is_dir()


def _scan(
    path: Path, modality: str | None, max_gigabytes: float, takes_pictures: bool
) -> Iterator[Frame | Volume]:
    name = path.name.lower()
    with reading(path):
        if path.exists() and not path.is_file():
            raise NotAnImageError("not a regular file")
        with path.open("rb") as file:
            start = file.read(132)
        if name.endswith(".npy"):
            yield scan_npy(path, max_gigabytes)
        elif name.endswith((".nii", ".nii.gz")):
            yield from scan_nifti(path, modality, max_gigabytes)
        elif name.endswith((".h5", ".hdf5")):
            yield scan_fastmri(path, max_gigabytes)
        elif is_dicom(start):
            yield from scan_dicom(path, max_gigabytes)
        elif _is_picture(path):
            if not takes_pictures:
                raise NotAnImageError("PNG or TIFF beside other images, so likely a preview")
            yield scan_picture(path, max_gigabytes)
        elif name.endswith((".dcm", ".ima")):
            raise damaged(path, "it does not begin as DICOM does")
        else:
            raise NotAnImageError("not DICOM, NIfTI, PNG, TIFF, .npy or fastMRI .h5")


def _is_low_dose(frame: Frame) -> bool:
    return bool(mayo.LOW_DOSE_LABEL.search(mayo.labels(frame)))


def _add_series(
    found: Inventory, frames: list[Frame], unread: list[DicomVolume], root: Path
) -> None:
    groups: dict[object, dict[object, Frame]] = defaultdict(dict)
    copies = set()
    for frame in frames:
        path, series = frame.pixels.path, frame.series
        # Anonymisers may give every series one UID, and then only the path tells them apart.
        place = None if series.uid and series.patient else (path.parent, mayo_patient(path, root))
        group = groups[series, split_folder(path, root), place]
        if group.setdefault((frame.uid, frame.acquired, frame.position), frame) is not frame:
            copies.add(path)
    found.skipped["a copy of another file"] += len(copies)
    # In an order that does not depend on the names of the files.
    assembled = [volume for group in groups.values() for volume in assemble([*group.values()])]
    found.volumes += sorted(assembled + unread, key=_series_order)


def _series_order(volume: DicomVolume) -> tuple[Path, str, str]:
    series = volume.frames[0].series
    return (
        min(frame.pixels.path.parent for frame in volume.frames),
        series.uid,
        str(series.contrast),
    )


def _drop_single_coil_copies(found: Inventory) -> None:
    """Drop fastMRI's single-coil files, which are emulated from multi-coil files of their name."""
    scans = [volume for volume in found.volumes if isinstance(volume, FastMriVolume)]
    multicoil = {(scan.name, scan.patient) for scan in scans if scan.is_multicoil}
    copies = {s for s in scans if not s.is_multicoil and (s.name, s.patient) in multicoil}
    found.volumes = [volume for volume in found.volumes if volume not in copies]
    found.skipped["the single-coil copy of a multi-coil scan"] += len(copies)
