"""One random scan through the public API: with no help, and told everything."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lpn_pipeline import read_scan, reconstruct_scan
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

    def run(arrays: dict[str, Any], keys: dict[str, Any], **stated: Any) -> ScanResult:
        np.savez(path := folder / "scan.npz", **arrays)
        scan = replace(read_scan(path, **keys), **stated)
        return reconstruct_scan(scan, [case.judged], across=False, device="cpu")

    def unaided() -> ScanResult:
        result = run(case.arrays, case.keys, **case.stated)
        # That an object is wider than the detector is true, and does not excuse a loss.
        kept = [f for f in result.findings if not (case.overflows and f.code == "truncated")]
        return replace(result, findings=kept)

    def told() -> ScanResult:
        truths = {"centre": case.rays.centre, "values": case.kind, "noise_std": case.noise_std()}
        off = dict.fromkeys(("outliers", "air", "rings", "check"), False)
        axes = {"slice_axis": 0, "angle_axis": 0}
        return run(case.told, axes | case.rays.keys() | truths | off | case.told_keys)

    def error(images: np.ndarray) -> float:
        wrong, truth = errors(images[0], case.rows[case.judged])
        if "hardening" in case.keys:  # which energy the values stand for is a matter of choice
            wrong -= truth * (wrong @ truth) / max(truth @ truth, 1e-30)
            wrong /= max(errors(images[0], [])[0] @ truth, 1e-30) if truth.any() else 1
        return float(np.linalg.norm(wrong))

    return judge(unaided, told, error, FLAWS[flaw].codes)
