"""The cone beam against FDK: on noisy scans of spheres, and on a measured cylinder."""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from lpn_pipeline import cone_beam, read_scan, reconstruct_scan
from lpn_pipeline.api.scans import ScanResult
from lpn_pipeline.pipeline.measured_cone import MeasuredCone
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.scans.ct import CTScan
from scripts.benchmarks.axis import Case
from scripts.benchmarks.spheres import Scanner, counts, random_phantom
from scripts.command import run_script
from scripts.markdown import markdown_table

VIEWS, ROWS, BINS, HALF_ANGLE = 90, 24, 96, 12
#: Of thmspllgr/CBCT-Reconstruction: every second view, binned by 2.
CYLINDER: dict[str, Any] = {
    "source_to_axis": 308.7,
    "source_to_detector": 457.7,
    "bin_width": 0.7406,
    "axis": "horizontal",
}
#: The cylinder's slices that are solved, through a bead, and the rows whose rays stay within them.
SOLVED, PREDICTED, SHOWN = range(55, 73), range(61, 68), 63
#: The holder's arms leave the detector, so an image that explains all rays is wider than that.
WIDE = 211


def noisy_case(seed: int) -> Case:
    """A full turn and a short scan, a displaced detector, and a ball, in turn."""
    random, kind = (
        np.random.default_rng(seed),
        ["full turn", "short", "displaced", "ball"][seed % 4],
    )
    arc, is_displaced = 180 + 2 * HALF_ANGLE if kind == "short" else 360, kind == "displaced"
    offset = random.uniform(-3, 3) + 0.22 * BINS * is_displaced
    distance = BINS / 2 / math.tan(math.radians(HALF_ANGLE))
    degrees, bins = np.linspace(0, arc, VIEWS, endpoint=False), BINS - 36 * is_displaced
    scanner = Scanner(degrees, ROWS, bins, distance, (0, offset), random.uniform(-2, 2))
    phantom = random_phantom(random, 0.44 * BINS, ROWS, is_long=kind != "ball")
    return Case(kind, scanner, phantom, [1e3, 3e3, 1e4][seed % 3], is_reversed=False)


def noisy_row(seed: int) -> list[str]:
    """FDK is told the axis's place and tilt. The product finds them."""
    case = noisy_case(seed)
    scanner = case.scanner
    values = counts(case.phantom.projections(scanner), case.photons, seed)
    result = reconstruct_scan(values, "all", **case.keys())
    shape, size = result.images.shape, result.images.shape[-1]
    told = {"centre": scanner.centre, "tilt": scanner.tilt, **scanner.lengths()}
    operator = cone_beam(shape, scanner.degrees, values.shape[1:], **told)
    fdk = operator.start(torch.tensor(-np.log(values / case.photons))).numpy()
    truth, places = case.phantom.volume(ROWS, size, scanner.central_row), np.arange(size) - size / 2
    inside = np.hypot(places[:, None] + 0.5, places + 0.5) < 0.44 * BINS
    classical, ours = (
        np.linalg.norm((volume - truth)[:, inside]) / np.linalg.norm(truth[:, inside])
        for volume in (fdk, result.images)
    )
    scores = [f"{classical:.1%}", f"{ours:.1%}", f"{ours / classical:.2f}"]
    return [case.kind, f"{case.photons:.0f}", *scores, str(len(result.warnings))]


def held_out(folder: Path) -> tuple[ScanResult, str]:
    """Solves from every third view, and predicts the others, as the whole scan corrects them."""
    scan = read_scan(folder, **CYLINDER)
    assert isinstance(scan, CTScan) and scan.projections
    views = np.stack([*scan.projections.views])
    degrees, is_kept = np.linspace(0, 360, len(views), False), np.arange(len(views)) % 3 == 0
    keys: dict[str, Any] = CYLINDER | {
        "axis": None,
        "angles": degrees[is_kept],
        "size": WIDE,
        "slice_axis": 1,
    }
    result = reconstruct_scan(views[is_kept], SOLVED, **keys)

    source = MeasuredCone(replace(scan, angles=degrees), Request())
    rows = [source.sinogram(row).views(~is_kept).as_projected() for row in PREDICTED]
    first, central = rows[0], source.plan.central_row.value
    assert first.fan
    # The operator's source lies level with its middle slice, so the volume is padded to suit.
    padding = round(2 * central) - SOLVED[0] - SOLVED[-1]
    operator = cone_beam(
        (len(SOLVED) + padding, *result.images.shape[1:]),
        first.degrees,
        (len(rows), first.bins),
        source_to_axis=first.fan.focal,
        source_to_detector=first.fan.focal,
        bin_width=1,
        centre=first.centre,
        central_row=central - PREDICTED[0],
    )
    measured = np.stack([row.values for row in rows], 1)

    def error(volume: np.ndarray) -> float:
        predicted = operator.forward(torch.tensor(np.pad(volume, [(0, padding), (0, 0), (0, 0)])))
        return float(np.sqrt(np.nanmean((predicted.numpy() - measured) ** 2)))

    return result, (
        f"From every third view of the cylinder, the RMS error on the others is "
        f"{error(result.images):.4f}, against FDK's {error(result.start):.4f}."
    )


def draw(folder: Path, thinned: ScanResult, path: Path) -> None:
    whole, place = reconstruct_scan(folder, [SHOWN], **CYLINDER), SOLVED.index(SHOWN)
    size = whole.images.shape[-1]
    kept = slice((WIDE - size) // 2, (WIDE + size) // 2)
    pictures = {
        "FDK, 180 views": whole.start[0],
        "lpn-pipeline, 180 views": whole.images[0],
        "FDK, 60 views": thinned.start[place, kept, kept],
        "lpn-pipeline, 60 views": thinned.images[place, kept, kept],
    }
    figure, brightest = Figure((12, 3.3), layout="constrained"), np.percentile(whole.images, 99)
    for axes, (title, picture) in zip(figure.subplots(1, 4), pictures.items(), strict=True):
        axes.imshow(picture, cmap="gray", vmin=-0.1 * brightest, vmax=brightest)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=90)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9000, help="of the first noisy scan")
    parser.add_argument("--scans", type=int, default=6)
    parser.add_argument("--cylinder", type=Path, help="the folder of its PNGs")
    parser.add_argument("--picture", type=Path, help="where to draw a slice of it")
    options = parser.parse_args(arguments)
    if rows := [noisy_row(options.seed + n) for n in range(options.scans)]:
        print(markdown_table(["scan", "photons", "FDK", "product", "ratio", "warnings"], rows))
    if options.cylinder:
        thinned, verdict = held_out(options.cylinder)
        print(verdict, flush=True)
        if options.picture:
            draw(options.cylinder, thinned, options.picture)


if __name__ == "__main__":
    run_script(main)
