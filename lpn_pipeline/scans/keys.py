"""The `scan` keys. A field here is a key of the command and an argument of `read_scan`."""

import os
from dataclasses import dataclass, fields, replace
from typing import Any

from lpn_pipeline.errors import require
from lpn_pipeline.scans.ct_keys import CTKeys
from lpn_pipeline.scans.mri_keys import MRIKeys


@dataclass
class ScanKeys(MRIKeys, CTKeys):
    """None means inferred."""

    prefix = "scan."

    variable: str | None = None
    slice_axis: int | None = None
    noise_std: float | None = None
    scale: float | None = None
    size: int | None = None
    check: bool | None = None

    def __post_init__(self) -> None:
        CTKeys.__post_init__(self)
        MRIKeys.__post_init__(self)
        self.above(0, "noise_std", "scale", "size")

    def updated(self, given: dict[str, Any]) -> "ScanKeys":
        """With a Python caller's keyword arguments on top."""
        known = [key.name for key in fields(self)]
        for name in given:
            require(name in known, f"There is no key scan.{name}. Use one of {', '.join(known)}.")
        paths = {
            k: os.fspath(value) for k, value in given.items() if isinstance(value, os.PathLike)
        }
        return replace(self, **given | paths)
