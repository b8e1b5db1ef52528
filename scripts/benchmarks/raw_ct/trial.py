"""One scan through the public API, with no help but the keys that its user would give."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from lpn_pipeline import InputError, reconstruct_scan
from scripts.benchmarks.raw_ct.flaws import Case
from scripts.benchmarks.raw_ct.phantoms import Ellipse, picture

#: The RMS error, as a share of the truth's, up to which an image is right.
TOLERANCE = 0.1


class Trial(NamedTuple):
    error: float
    notes: list[str]
    warnings: list[str]
    refusal: str = ""

    @property
    def outcome(self) -> str:
        if self.refusal:
            return "refused"
        if self.warnings:
            return "warned"
        return "right" if self.error <= TOLERANCE else "wrong in silence"


def relative_error(image: np.ndarray, ellipses: list[Ellipse]) -> float:
    """Within the image's circle."""
    truth, places = picture(ellipses, len(image)), np.arange(len(image)) - (len(image) - 1) / 2
    inside = np.hypot(places, places[:, None]) < len(image) / 2
    return float(np.linalg.norm((image - truth)[inside]) / np.linalg.norm(truth[inside]))


def attempt(case: Case, folder: Path, algorithm: str = "auto") -> Trial:
    path = case.save(folder / "scan.npz")
    try:
        result = reconstruct_scan(path, algorithm=algorithm, device="cpu", **case.keys)
    except InputError as error:
        return Trial(np.inf, [], [], str(error))
    return Trial(relative_error(result.images[0], case.ellipses), result.notes, result.warnings)
