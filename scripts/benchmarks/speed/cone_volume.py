"""A laboratory scan of 256³ from 360 views, from its folder to its run folder, by the command.

The object is longer than the detector sees, which is the costlier case.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from scripts.benchmarks.speed.cone import MAGNIFICATION, scanner_of
from scripts.benchmarks.speed.pairs import duration, size
from scripts.benchmarks.speed.timing import Stopwatch, time_in_turns
from scripts.benchmarks.spheres import Phantom, counts, random_phantom

SIDE, VIEWS, PHOTONS = 256, 360, 10_000
_COMMAND = Path(__file__).parents[3] / "reconstruct.py"


def sections(shrink: int, cpu_time: bool) -> Iterator[str]:
    side, views = SIDE // shrink, VIEWS // shrink
    phantom = random_phantom(np.random.default_rng(0), 0.47 * side, side, is_long=True, beads=60)
    with tempfile.TemporaryDirectory() as name:
        small = random_phantom(np.random.default_rng(0), 14, 32, is_long=True)
        write_scan(Path(name, "small"), small, 32, 24)
        write_scan(Path(name, "scan"), phantom, side, views)
        (timing,) = time_in_turns([partial(commanding, Path(name))], 1, cpu_time)
        volume = np.load(Path(name, "scan_run", "reconstruction.npy"))
    truth = phantom.volume(side, side, (side - 1) / 2)
    places = np.arange(side) - (side - 1) / 2
    inside = np.hypot(places[:, None], places) < 0.47 * side
    error = np.linalg.norm((volume - truth)[:, inside]) / np.linalg.norm(truth[:, inside])
    yield (
        f"A cone beam of {side}³ from {views} views takes {duration(timing.seconds)} and "
        f"{size(timing.peak_bytes)}, and its error is {error:.1%}. The limits at {SIDE}³ are 600 s "
        "and 4 GB, on two cores."
    )


def write_scan(folder: Path, phantom: Phantom, side: int, views: int) -> None:
    """As a Nikon scanner would, with voxels of 1 mm."""
    scanner = scanner_of(side, views)
    assert scanner.distance
    folder.mkdir()
    for number, frame in enumerate(counts(phantom.projections(scanner), PHOTONS), start=1):
        tifffile.imwrite(folder / f"scan_{number:04}.tif", frame.astype(np.uint16))
    (folder / "scan.xtekct").write_text(
        f"[XTekCT]\nSrcToObject={scanner.distance}\nProjections={views}\nWhiteLevel={PHOTONS}\n"
        f"SrcToDetector={MAGNIFICATION * scanner.distance}\nDetectorPixelSizeX={MAGNIFICATION}\n"
    )


def commanding(folder: Path, watch: Stopwatch) -> None:
    """The small scan compiles the kernels."""
    for name in ("small", "scan"):
        keys = [f"measurement={folder / name}", "slices=all", f"hydra.run.dir={folder / name}_run"]
        output = subprocess.DEVNULL if name == "small" else sys.stderr
        subprocess.run([sys.executable, _COMMAND, *keys], check=True, stdout=output, stderr=output)
        watch.lap()
