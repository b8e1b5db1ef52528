"""Datasets of clean images, by name."""

import os
from collections import Counter
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

from lpn_pipeline.datasets import mayo
from lpn_pipeline.datasets.discovery import LOW_DOSE, Inventory, find_volumes
from lpn_pipeline.datasets.slices import Slices
from lpn_pipeline.datasets.splits import assign_splits, identify_patients, split_folder, split_named
from lpn_pipeline.datasets.summary import counted, list_skipped, summarise
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.images.volumes import Volume

_SAMPLES = {
    "ct": ["J2K_pixelrep_mismatch.dcm", "693_J2KI.dcm", "CT_small.dcm"],
    "mri": ["examples_overlay.dcm"],
}
_MODALITY_OF = {"mayo": "ct", "fastmri": "mri"}
_HOW_TO_GET = {
    "mayo": "Download the Low Dose CT Grand Challenge data from "
    "https://www.aapm.org/grandchallenge/lowdosect/ (or TCIA's LDCT-and-Projection-data)",
    "fastmri": "Apply for the data at https://fastmri.med.nyu.edu and unpack it",
}


@dataclass(frozen=True)
class Dataset:
    modality: str | None
    summary: str
    _splits: dict[str, list[Volume]] = field(repr=False)
    _root_split: str | None = None

    def split(self, name: str) -> Slices:
        """The slices of train, val, test or all. Those of auto are the ones to reconstruct."""
        return Slices(self._splits[name])

    def is_for_testing(self, volume: Volume) -> bool:
        """Whether it lies in the test split, or else below a root that is named as one."""
        return self._root_split == "test" or (
            not self._root_split and volume in self._splits["test"]
        )


def open_dataset(
    name: str,
    root: str | Path | None = None,
    *,
    modality: str | None = None,
    max_gigabytes: float = 16.0,
) -> Dataset:
    require(
        name in ("sample", "folder", *_MODALITY_OF),
        f"dataset={name} is not known. Use sample, mayo, fastmri or folder.",
    )
    if name == "sample":
        require(not root, "dataset=sample takes no dataset.root. Add dataset=folder to read it.")
        return _open_sample(modality or "ct", max_gigabytes)

    folder = _find_root(name, root)
    modality = modality or _MODALITY_OF.get(name)
    found = find_volumes(folder, modality, max_gigabytes, is_mayo=name == "mayo")
    require(
        found.volumes or not found.skipped[LOW_DOSE],
        f"dataset.root={folder} holds only low-dose images, and dataset=mayo takes the full-dose "
        "ones as its clean images. Add those, or use dataset=folder to read these as they are.",
    )
    require(
        found.volumes,
        f"dataset.root={folder} holds no images. {list_skipped(found) or 'It is empty.'} "
        "Point it at DICOM, NIfTI, PNG, TIFF, .npy or fastMRI .h5 images.",
    )
    modality = _keep_one_modality(found, modality)
    if name == "mayo":
        for other in mayo.other_reconstructions(identify_patients(found.volumes, folder)):
            found.volumes.remove(other)
            found.skipped["another kernel or thickness; dataset=folder takes all"] += (
                other.file_count
            )
    _name_volumes(found.volumes)
    if modality is None:
        _ = found.volumes[0].window  # refuses values outside [0, 1] before any work is done

    patients = identify_patients(found.volumes, folder)
    splits = assign_splits(patients, folder)
    summary = summarise(found, patients, splits)
    summary += mayo.describe(found.volumes) if name == "mayo" else ""
    is_divided = any(split_folder(volume.path, folder) for volume in found.volumes)
    is_chosen = folder.is_file() or split_named(folder.resolve().name) in ("val", "test")
    holds_out = is_divided or (name != "folder" and not is_chosen)
    auto = (splits["test"] or splits["val"]) if holds_out else found.volumes
    if holds_out and not splits["test"]:
        summary += f" With no test split, {'val' if auto else 'train'} is what is reconstructed."
    splits |= {"all": found.volumes, "auto": auto or found.volumes}
    names = (folder.resolve().name, folder.resolve().parent.name, folder.stem)
    return Dataset(modality, summary, splits, next(filter(None, map(split_named, names)), None))


def _open_sample(modality: str, max_gigabytes: float) -> Dataset:
    # Not through pydicom's get_testdata_file, which may download.
    folder = Path(str(files("pydicom")), "data", "test_files")
    volumes = [
        find_volumes(folder / name, modality, max_gigabytes).volumes[0]
        for name in _SAMPLES[modality]
    ]
    _name_volumes(volumes)
    summary = (
        f"Using {counted(len(volumes), f'{modality.upper()} sample')} from pydicom, "
        "with no split: train and test are the same."
    )
    splits = {"train": volumes, "val": [], "test": volumes, "all": volumes, "auto": volumes}
    return Dataset(modality, summary, splits)


def _find_root(name: str, root: str | Path | None) -> Path:
    variable = f"{name.upper()}_ROOT"
    if root:
        source = "dataset.root"
    elif name == "folder":
        raise InputError("dataset=folder needs dataset.root. Set it to a folder or one file.")
    elif root := os.environ.get(variable):
        source = variable
    else:
        source, root = "dataset.root", Path("data", name)
        require(
            root.exists(),
            f"dataset={name} found no data in ${variable} or {root}. {_HOW_TO_GET[name]}, then "
            "set dataset.root to its folder. dataset=sample needs no download.",
        )
    path = Path(root).expanduser().absolute()
    require(path.exists(), f"{source}={root} does not exist. Set it to a folder or one file.")
    return path


def _keep_one_modality(found: Inventory, wanted: str | None) -> str | None:
    """Settle the modality, `wanted` or else the commoner one, and drop a mixed folder's other."""
    slices: Counter[str] = Counter()
    for volume in found.volumes:
        if volume.modality:
            slices[volume.modality] += volume.length
    modality = wanted or max(slices, key=slices.__getitem__, default=None)
    if len(slices) > 1:
        for other in [v for v in found.volumes if v.modality not in (None, modality)]:
            found.volumes.remove(other)
            found.skipped[f"not {modality}; dataset.modality chooses"] += other.file_count
    for volume in found.volumes:
        volume.modality = modality
    return modality


def _name_volumes(volumes: list[Volume]) -> None:
    """Number the volumes, as paths can hold patients' names. Submissions need fastMRI's stems."""
    uses = Counter(volume.name for volume in volumes)
    for number, volume in enumerate(volumes):
        if not volume.name or uses[volume.name] > 1:
            volume.name = f"{volume.name or 'volume'}_{number:03d}"
