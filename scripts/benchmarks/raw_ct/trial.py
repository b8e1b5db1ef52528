"""One random scan through the public API: with no help, and told everything."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lpn_pipeline import reconstruct_scan
from lpn_pipeline.api import ScanResult
from scripts.benchmarks.net import Trial, judge
from scripts.benchmarks.raw_ct.flaws import FLAWS, random_case
from scripts.benchmarks.raw_ct.phantoms import Ellipse, picture


def errors(image: np.ndarray, ellipses: list[Ellipse]) -> tuple[np.ndarray, np.ndarray]:
    """The image's error and the truth, within the image's circle."""
    truth, places = picture(ellipses, len(image)), np.arange(len(image)) - (len(image) - 1) / 2
    inside = np.hypot(places, places[:, None]) < len(image) / 2
    return (image - truth)[inside], truth[inside]


def relative_error(image: np.ndarray, ellipses: list[Ellipse]) -> float:
    error, truth = errors(image, ellipses)
    return float(np.linalg.norm(error) / np.linalg.norm(truth))


def attempt(flaw: str, seed: int, folder: Path) -> Trial:
    case = random_case(seed, flaw)

    def run(arrays: dict[str, Any], keys: dict[str, Any]) -> ScanResult:
        np.savez(path := folder / "scan.npz", **arrays)
        return reconstruct_scan(path, [case.judged], device="cpu", **keys)

    def unaided() -> ScanResult:
        result = run(case.arrays, case.keys)
        # That an object is wider than the detector is true, and does not excuse a loss.
        kept = [f for f in result.findings if not (case.overflows and f.code == "truncated")]
        return replace(result, findings=kept)

    def told() -> ScanResult:
        truths = {"centre": case.rays.centre, "values": case.kind, "noise_std": case.noise_std()}
        off = dict.fromkeys(("outliers", "air", "rings", "check"), False)
        return run(case.told, {"slice_axis": 0, "angle_axis": 0} | case.rays.keys() | truths | off)

    def error(images: np.ndarray) -> float:
        return float(np.linalg.norm(errors(images[0], case.rows[case.judged])[0]))

    return judge(unaided, told, error, FLAWS[flaw].codes)
