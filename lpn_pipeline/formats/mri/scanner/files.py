"""The readouts in a file of any scanner format."""

from pathlib import Path

from lpn_pipeline.formats.mri.scanner import ismrmrd, siemens
from lpn_pipeline.formats.mri.scanner.readouts import Readouts


def lists_readouts(path: Path) -> bool:
    return siemens.recognises(path) or ismrmrd.recognises(path)


def open_readouts(path: Path, variable: str | None, max_gigabytes: float) -> Readouts:
    if siemens.recognises(path):
        return siemens.open_readouts(path)
    return ismrmrd.open_readouts(path, variable, max_gigabytes)
