"""Telling patients apart, and sharing them out so that none is in two splits."""

import hashlib
import re
from itertools import takewhile
from pathlib import Path

from lpn_pipeline.formats.images.stacks import Stack
from lpn_pipeline.formats.images.volumes import Volume

SPLITS = ("train", "val", "test")
_HELD_OUT_FRACTION = 0.1
_SPLIT_FOLDER = re.compile(
    r"(?:\w*coil_)?(train|val|test)(?:ing|id|idation)?(?:_v2|_full)?(?:_batch_\d+)?", re.I
)
_MAYO_PATIENT = re.compile(r"(L\d{3})(?:_|$)")
# What follows the patient in names like sub-01_ses-2_T1w and case7_flair.
_SCAN_SUFFIX = re.compile(r"(?<=\d)[_-](t1|t2|pd|flair|dwi|adc|ct|mr|ses-|run-|acq-|echo).*", re.I)


def split_named(folder: str) -> str | None:
    match = _SPLIT_FOLDER.fullmatch(folder)
    return match[1].lower() if match else None


def split_folder(path: Path, root: Path) -> str | None:
    """The split that a file's folders put it in, if any."""
    return next(filter(None, map(split_named, path.relative_to(root).parts[:-1])), None)


def mayo_patient(path: Path, root: Path) -> str | None:
    parts = (root.name, *path.relative_to(root).parts)
    return next((match[1] for match in map(_MAYO_PATIENT.match, parts[::-1]) if match), None)


def identify_patients(volumes: list[Volume], root: Path) -> dict[Volume, str]:
    """Who each volume is of: by its header, else by its folder, else by its file."""
    folders = [
        [part for part in volume.path.relative_to(root).parts[:-1] if not split_named(part)]
        for volume in volumes
    ]
    # A folder that all share, as in train/images and test/images, names no patient.
    levels = zip(*folders, strict=False)
    shared_depth = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    patients: dict[Volume, str] = {}
    patient_of_study: dict[str, str] = {}
    for volume, parts in zip(volumes, folders, strict=True):
        patient = volume.patient or mayo_patient(volume.path, root)
        if not patient:
            patient = parts[shared_depth] if parts[shared_depth:] else _by_file(volume, root)
            if volume.study:
                patient = patient_of_study.setdefault(volume.study, patient)
        patients[volume] = patient
    return patients


def _by_file(volume: Volume, root: Path) -> str:
    if isinstance(volume, Stack):
        # Loose slices may all be of one patient, and train/0.npy is not test/0.npy.
        inside = volume.path.relative_to(root)
        return str(inside if volume.length > 1 else inside.parent)
    return volume.study or _SCAN_SUFFIX.sub("", re.sub(r"\.nii.*|\.h5$", "", volume.path.name))


def assign_splits(patients: dict[Volume, str], root: Path) -> dict[str, list[Volume]]:
    """Keep the split folders, and make the missing splits from the training patients.

    A patient found in two folders stays in the more held-out one, and is left out of the other.
    """
    folders = {volume: split_folder(volume.path, root) for volume in patients}
    home: dict[str, str] = {}
    for volume, patient in patients.items():
        home[patient] = max(
            home.get(patient, "train"), folders[volume] or "train", key=SPLITS.index
        )
    served = [v for v, patient in patients.items() if folders[v] in (None, home[patient])]

    pool = sorted((patient for patient in home if home[patient] == "train"), key=_stable_hash)
    count = max(1, round(_HELD_OUT_FRACTION * len(pool)))
    for split in ("val", "test"):
        if split not in home.values() and len(pool) > count:
            home.update(dict.fromkeys(pool[:count], split))
            del pool[:count]
    return {split: [v for v in served if home[patients[v]] == split] for split in SPLITS}


def _stable_hash(patient: str) -> bytes:
    return hashlib.sha256(patient.encode(errors="replace")).digest()
