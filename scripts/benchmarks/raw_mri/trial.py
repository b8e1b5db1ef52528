"""One random scan through the public API: with no key, and with the truth for every key."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from lpn_pipeline import reconstruct_scan
from lpn_pipeline.api import ScanResult
from lpn_pipeline.mri.planning import kspace
from scripts.benchmarks.net import SOUND, Trial, judge
from scripts.benchmarks.raw_mri.cases import Case, random_case
from scripts.benchmarks.raw_mri.flaws import FLAWS, Arrays


def attempt(flaw: str, seed: int, folder: Path, **choices: list[Any]) -> Trial:
    """`choices` narrows what the scan's traits are drawn from."""
    if flaw == SOUND:
        case = random_case(seed, **choices)
        sound = flawed = case.arrays()
    else:
        case = FLAWS[flaw].prepare(random_case(seed, **FLAWS[flaw].choices | choices))
        flawed = FLAWS[flaw].spoil(case, sound := case.arrays())
        # Delayed readouts hold other samples, which no correction brings back.
        sound = flawed if "delays" in case.traits else sound
    # The brightest slice and the faintest stand for the stack.
    brightness = case.truth.sum((1, 2))
    slices = sorted({int(brightness.argmax()), int(brightness.argmin())})
    slices = slices if len(case.colour) > 1 else [0]  # slices that pass for coils make only one
    truth = _shown(case, _oriented(case, case.truth[slices]))

    def error(images: np.ndarray) -> float:
        return float(np.linalg.norm(images - truth)) if images.shape == truth.shape else math.inf

    return judge(
        partial(_run, case, flawed, slices, folder),
        partial(_told, case, sound, slices, folder, whitens=flaw != SOUND),
        error,
        () if flaw == SOUND else FLAWS[flaw].names,
    )


def _told(case: Case, arrays: Arrays, slices: list[int], folder: Path, whitens: bool) -> ScanResult:
    """A sound scan gets no correction. A flawed one may need its noise scan."""
    keys: dict[str, Any] = {"noise_std": case.noise_std, "coils": len(case.colour), "check": False}
    keys["sets"] = 2 if case.wraps and len(case.colour) > 1 else 1
    if len(case.images) > 1:
        keys["slice_axis"] = 0
    if len(case.colour) > 1:
        keys["coil_axis"] = int(len(case.images) > 1)
    if not whitens:
        keys["noise"] = False
    if case.mask is None:
        keys["size"] = case.images.shape[-1]
    else:  # which also leaves k-space where it is
        np.save(path := folder / "mask.npy", _oriented(case, case.mask))
        keys["mask"] = path
    # Delays have no key.
    with patch.object(kspace, "fitted_delays", return_value=case.traits.get("delays")):
        result = _run(case, arrays, slices, folder, **keys)
    return replace(result, images=_shown(case, result.images))


def _run(case: Case, arrays: Arrays, slices: list[int], folder: Path, **keys: Any) -> ScanResult:
    stored = {
        name: values if name == "noise" else _oriented(case, values).squeeze()
        for name, values in arrays.items()
    }
    if "maps" in stored:
        np.save(path := folder / "maps.npy", stored.pop("maps"))
        keys["coil_maps"] = path
    np.savez(folder / "scan.npz", **stored)  # type: ignore[arg-type]
    return reconstruct_scan(folder / "scan.npz", slices, device="cpu", across=False, **keys)


def _oriented(case: Case, planes: np.ndarray) -> np.ndarray:
    return planes.mT if case.traits["transposed"] else planes


def _shown(case: Case, images: np.ndarray) -> np.ndarray:
    """Without the margin that a flaw puts outside the field of view."""
    inside = slice(margin := case.traits.get("margin", 0), -margin or None)
    return images[..., inside, inside]
