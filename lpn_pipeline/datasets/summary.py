"""What a dataset holds, in counts only: paths and headers can hold patients' names."""

import logging

from lpn_pipeline.datasets.discovery import Inventory
from lpn_pipeline.formats.images.dicom_series import DicomVolume
from lpn_pipeline.formats.images.volumes import Volume

logger = logging.getLogger(__name__)


def summarise(
    found: Inventory, patients: dict[Volume, str], splits: dict[str, list[Volume]]
) -> str:
    def size(volumes: list[Volume]) -> str:
        slices, people = sum(v.length for v in volumes), len({patients[v] for v in volumes})
        return f"{counted(slices, 'slice')} of {counted(people, 'patient')}" if volumes else "none"

    volumes = found.volumes
    shares = ", ".join(f"{split} {size(members)}" for split, members in splits.items())
    sentences = [f"Found {size(volumes)} in {counted(len(volumes), 'volume')}: {shares}."]
    if leaked := len(volumes) - sum(map(len, splits.values())):
        sentences.append(
            f"Left out {counted(leaked, 'volume')} of patients held out in another split."
        )
        logger.warning(sentences[-1])
    if uneven := sum(isinstance(v, DicomVolume) and not v.is_evenly_spaced for v in volumes):
        sentences.append(f"Slices are unevenly spaced in {counted(uneven, 'volume')}.")
    return " ".join([*sentences, list_skipped(found)]).strip()


def list_skipped(found: Inventory) -> str:
    reasons = [f"{counted(n, 'file')} ({reason})" for reason, n in found.skipped.items() if n]
    if found.projection_folders:
        reasons.append(f"{counted(found.projection_folders, 'folder')} (CT projections)")
    return f"Skipped {', '.join(reasons)}." if reasons else ""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
