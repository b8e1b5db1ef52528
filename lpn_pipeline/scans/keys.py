"""The `scan` keys. A field here is a key of the command and an argument of `read_scan`."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from lpn_pipeline.errors import require
from lpn_pipeline.scans.ct_keys import CTKeys
from lpn_pipeline.scans.given import as_key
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
    #: In millimetres: a pixel, [slice,pixel] or [slice,row,column]. For CT, a bin at the axis.
    pixel_size: Any = None
    check: bool | None = None

    def __post_init__(self) -> None:
        CTKeys.__post_init__(self)
        MRIKeys.__post_init__(self)
        self.above(0, "noise_std", "scale", "size")
        self.require_that(
            "pixel_size",
            lambda _: 0 < len(self.lengths) <= 3 and all(0 < n < math.inf for n in self.lengths),
            "millimetres: one number, [slice,pixel] or [slice,row,column]",
        )

    @property
    def lengths(self) -> list[float]:
        """`pixel_size` as a list."""
        given = self.pixel_size
        return [*given] if isinstance(given, list | tuple) else [] if given is None else [given]

    def updated(self, given: dict[str, Any]) -> "ScanKeys":
        """With a Python caller's keyword arguments on top."""
        takes_file = {key.name: "path" in key.metadata for key in fields(self)}
        for name in given:
            known = ", ".join(takes_file)
            require(name in takes_file, f"There is no key scan.{name}. Use one of {known}.")
        return replace(self, **{name: as_key(given[name], takes_file[name]) for name in given})
