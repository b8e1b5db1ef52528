"""How well the axis's place and tilt are found, on random sound scans of spheres.

Half of the scans have no tilt, and must be left as they are. No plan should draw a warning.
"""

import argparse
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from lpn_pipeline import read_scan
from lpn_pipeline.ct.plan import ConePlan
from lpn_pipeline.pipeline.measured_ct import MeasuredCT
from lpn_pipeline.pipeline.reconstruction import measured_source
from lpn_pipeline.pipeline.source import Request
from scripts.benchmarks.spheres import Phantom, Scanner, counts, random_phantom
from scripts.command import run_script
from scripts.markdown import markdown_table

KINDS = "full turn", "short", "displaced", "wide"


class Case(NamedTuple):
    kind: str
    scanner: Scanner
    phantom: Phantom
    photons: float
    #: Whether the file lists its angles with the other sign.
    is_reversed: bool

    def keys(self) -> dict[str, Any]:
        """All that a header would state. Never the axis's place, nor its tilt."""
        scanner = self.scanner
        degrees = -scanner.degrees if self.is_reversed else scanner.degrees
        keys = {"angles": degrees, "flat": self.photons, "slice_axis": 1, "angle_axis": 0}
        keys |= {"central_row": scanner.central_row} if scanner.offsets[0] else {}
        return keys | scanner.lengths()


def random_case(seed: int) -> Case:
    """Two in three are cones. Odd seeds have no tilt."""
    random = np.random.default_rng(seed)
    bins, rows = int(random.integers(48, 111)), int(random.integers(12, random.choice([30, 70])))
    half_angle = random.uniform(4, 16) * (seed % 3 > 0)
    kind = str(random.choice(KINDS, p=[0.3, 0.35, 0.15, 0.2]))
    is_short = kind == "short" or (kind == "wide" and random.random() < 0.4)
    arc = 180 + 2 * half_angle * random.uniform(0.6, 1.2) if is_short else 360
    degrees = random.uniform(0, 360) + np.linspace(0, arc, random.integers(60, 141), endpoint=False)
    offset = random.uniform(-3, 3) * (random.random() < 0.8)
    radius = 0.7 * bins if kind == "wide" else bins / 2 - 6
    if kind == "displaced":
        offset = random.choice([-1, 1]) * bins * random.uniform(0.2, 0.36)
        radius = bins / 2 + abs(offset) - 6
    distance = (radius + 6) / math.tan(math.radians(half_angle)) if half_angle else None
    rise = random.uniform(-0.2, 0.2) * rows * bool(distance and seed % 4 > 1)
    tilt = 0.0 if seed % 2 else random.uniform(-3, 3)
    scanner = Scanner(degrees, rows, bins, distance, (rise, offset), tilt)
    phantom = random_phantom(random, 0.95 * radius, rows, is_long=random.random() < 0.5)
    return Case(kind, scanner, phantom, 10 ** random.uniform(3.3, 5), random.random() < 0.5)


class Outcome(NamedTuple):
    #: In bins: the centre's error, and how far the tilt's error moves the farthest pixel.
    centre_error: float
    tilt_error: float
    is_turned: bool
    has_wrong_sense: bool
    alarms: list[str]


def tried(case: Case, seed: int) -> Outcome:
    scanner = case.scanner
    values = counts(case.phantom.projections(scanner), case.photons, seed)
    source = measured_source(read_scan(values, **case.keys()), Request())
    assert isinstance(source, MeasuredCT)
    plan, lever = source.plan, max(scanner.rows, scanner.bins + 2 * abs(scanner.offsets[1])) / 2
    tilt, fan = plan.tilt.value.degrees if plan.tilt.value else 0, plan.fan.value
    alarms = {finding.code for finding in source.findings}
    if isinstance(plan, ConePlan) and plan.central_row.value != scanner.central_row:
        alarms.add("moved the central row")
    return Outcome(
        abs(plan.axis.value.at(scanner.central_row) - scanner.centre),
        lever * abs(math.radians(tilt - scanner.tilt)),
        bool(tilt or plan.axis.value.slope),
        bool(fan and fan.is_reversed != case.is_reversed),
        sorted(alarms),
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9000, help="of the first scan")
    parser.add_argument("--scans", type=int, default=120)
    options = parser.parse_args(arguments)
    groups = defaultdict(list)
    for seed in tqdm(range(options.seed, options.seed + options.scans), "Scans", disable=None):
        case = random_case(seed)
        outcome, scanner = tried(case, seed), case.scanner
        groups["cone" if scanner.distance else "parallel", "yes" if scanner.tilt else "no"].append(
            outcome
        )
        is_off = max(outcome[:2]) > 0.5 or (outcome.is_turned and not scanner.tilt)
        if is_off or outcome.has_wrong_sense or outcome.alarms:
            arc = np.ptp(scanner.degrees)
            tqdm.write(f"{seed}: {case.kind}, {arc:.0f}°, tilt {scanner.tilt:.2f}°: {outcome}")
    headings = ["beam", "tilted", "scans", "turned", "wrong sense", "warned"]
    headings += [f"{name}: median, largest" for name in ("centre's error", "tilt's error")]
    print(markdown_table(headings, [[*name, *_summary(groups[name])] for name in sorted(groups)]))


def _summary(outcomes: list[Outcome]) -> list[str]:
    centres, tilts, turned, senses, alarms = zip(*outcomes, strict=True)
    totals = len(outcomes), sum(turned), sum(senses), sum(map(bool, alarms))
    errors = (f"{np.median(each):.2f}, {max(each):.2f}" for each in (centres, tilts))
    return [*map(str, totals), *errors]


if __name__ == "__main__":
    run_script(main)
