"""The table of readers. The first that recognises a file reads it."""

from dataclasses import replace

from lpn_pipeline.errors import require
from lpn_pipeline.formats import plain
from lpn_pipeline.formats.ct import data_exchange, folders, helsinki, mrc, nexus
from lpn_pipeline.formats.mri import fastmri_sets
from lpn_pipeline.formats.mri.scanner import assembly, vendors
from lpn_pipeline.formats.reading import Reader, Reading
from lpn_pipeline.scans.scan import Scan

READERS: tuple[Reader, ...] = (
    folders,
    data_exchange,
    nexus,
    mrc,
    helsinki,
    assembly,
    fastmri_sets,
    vendors,
)


def open_scan(reading: Reading) -> Scan:
    wanted = reading.modality
    require(wanted in (None, "ct", "mri"), f"problem={wanted} is not known. Use ct or mri.")
    # A plain array is whatever is left. Its reader says why, where it cannot read that.
    read = next((reader.read for reader in READERS if reader.recognises(reading)), plain.read)
    scan = read(reading)
    require(
        wanted in (None, scan.modality),
        f"{reading.path} holds {scan.modality.upper()}. Leave problem out, or use "
        f"problem={scan.modality}.",
    )
    return replace(scan, keys=reading.keys, array=reading.array)
