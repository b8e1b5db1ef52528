"""What every reader of a scan is given."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.scan import Scan


@dataclass(frozen=True)
class Reading:
    path: Path
    keys: ScanKeys
    #: "ct" or "mri", where the user has said which.
    modality: str | None = None
    max_gigabytes: float = 16.0


class Reader(NamedTuple):
    #: By the file's content. It must be quick, and false for a file that it cannot open.
    recognises: Callable[[Reading], bool]
    read: Callable[[Reading], Scan]
