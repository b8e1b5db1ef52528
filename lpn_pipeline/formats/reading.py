"""What every reader of a scan is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from lpn_pipeline.scans.given import GivenArray
from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.scan import Scan


@dataclass(frozen=True)
class Reading:
    path: Path
    keys: ScanKeys
    #: "ct" or "mri", where the user has said which.
    modality: str | None = None
    max_gigabytes: float = 16.0
    #: A caller's array, which is read in place of the file.
    array: GivenArray | None = None


class Reader(Protocol):
    """A module that reads one format."""

    def recognises(self, reading: Reading) -> bool:
        """Whether the content is of this format. It is quick, and false if it cannot open it."""

    def read(self, reading: Reading) -> Scan: ...
