"""One flawed scan, through the public API with no key."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lpn_pipeline import InputError, reconstruct_scan
from scripts.benchmarks.raw_mri.flaws import FLAWS, random_case

OUTCOMES = ("right", "warned", "refused", "wrong in silence")
#: Of the truth's norm.
RIGHT_BELOW = 0.05


class Trial(NamedTuple):
    outcome: str
    error: float = math.nan


def attempt(flaw: str, seed: int, folder: Path) -> Trial:
    case = random_case(seed, square="radial" in flaw)
    arrays, maps = FLAWS[flaw](case), None
    if "maps" in arrays:
        np.save(maps := folder / "maps.npy", arrays.pop("maps"))
    np.savez(folder / "scan.npz", **arrays)  # type: ignore[arg-type]
    try:
        result = reconstruct_scan(folder / "scan.npz", coil_maps=maps, device="cpu")
    except InputError:
        return Trial("refused")
    if result.warnings:
        return Trial("warned")
    image, truth, error = result.images[0], case.truth, math.inf
    if image.shape == truth.shape:
        error = float(np.linalg.norm(image - truth) / np.linalg.norm(truth))
    return Trial("right" if error < RIGHT_BELOW else "wrong in silence", error)
