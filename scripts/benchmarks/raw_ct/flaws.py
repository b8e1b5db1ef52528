"""The flaws that real scans have, each with the findings that would name it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scripts.benchmarks.net import SOUND
from scripts.benchmarks.raw_ct.phantoms import Ellipse, line_integrals
from scripts.benchmarks.raw_ct.scans import BEAMS, Case, random_scan, store_at_random


class Flaw(NamedTuple):
    apply: Callable[[Case], None]
    codes: tuple[str, ...] = ()
    beams: tuple[str, ...] = BEAMS


def random_case(seed: int, name: str) -> Case:
    rng, flaw = np.random.default_rng([seed, list(FLAWS).index(name)]), FLAWS[name]
    case = random_scan(rng, flaw.beams, None if name == SOUND else "usual")
    flaw.apply(case)
    return case


def _some(case: Case, least: int, most: int, axis: int) -> np.ndarray:
    return case.rng.integers(0, case.values.shape[axis], case.rng.integers(least, most + 1))


def _spoil(case: Case, where: Any, values: Any) -> None:
    """The other run is told which samples are bad."""
    case.values[where], case.told["sinogram"][where] = values, np.nan


def _air(case: Case) -> None:
    rng = case.rng
    wandering = np.cumsum(rng.standard_normal(case.values.shape[1])) * rng.choice([0, 0.02])
    slope = rng.choice([0, 0.05]) * np.linspace(-1, 1, case.rays.bins) * rng.uniform(-1, 1)
    has_two_margins = abs(case.rays.centre / case.rays.bins - 0.5) < 0.1
    case.values[:] += rng.uniform(-0.4, 0.4) + wandering[:, None] + has_two_margins * slope


def _dead_bins(case: Case) -> None:
    for first in _some(case, 1, 3, axis=2):
        level = case.rng.choice([0, np.log(case.photons), np.inf])
        _spoil(case, np.s_[..., first : first + case.rng.integers(1, 4)], level)


def _zingers(case: Case) -> None:
    views = _some(case, 3, 60, axis=1)
    where = case.judged, views, case.rng.integers(0, case.rays.bins, len(views))
    _spoil(case, where, -np.log(np.exp(-case.values[where]) + case.rng.uniform(0.5, 5, len(views))))


def _non_finite(case: Case) -> None:
    is_bad = case.rng.random(case.values.shape) < 10 ** case.rng.uniform(-3, -1.5)
    _spoil(case, is_bad, case.rng.choice([np.nan, np.inf, -np.inf], is_bad.sum()))


def _blank_views(case: Case) -> None:
    _spoil(case, np.s_[:, _some(case, 1, 3, axis=1)], case.rng.choice([0, np.log(case.photons)]))


def _lone_stripes(case: Case) -> None:
    bins = _some(case, 1, 5, axis=2)
    _spoil(case, where := np.s_[case.judged, :, bins], case.values[where].copy())
    case.values[where] += case.rng.uniform(-0.3, 0.3, (len(bins), 1))


def _dense_stripes(case: Case) -> None:
    """Stronger than the noise. Fainter ones are part of any sound scan."""
    level = case.rng.uniform(1, 3) * max(0.02 * case.values.max(), 3 * case.noise_std())
    case.values[:] += case.rng.normal(0, level, (len(case.rows), 1, case.rays.bins))


def _other_arc(case: Case) -> None:
    listed, rng = case.rays.degrees, case.rng
    factor = rng.choice([rng.uniform(0.55, 0.95), rng.uniform(1.05, 1.5)])
    case.rays = replace(case.rays, degrees=factor * listed)
    case.measure()
    case.arrays["angles"], case.keys["angle_axis"] = listed, 0
    if rng.integers(2):
        del case.arrays["angles"]


def _unordered(case: Case) -> None:
    views, rng = case.values.shape[1], case.rng
    golden = (np.arange(views) * 0.618 % 1).argsort()
    interlaced = (np.arange(views) % 3).argsort(kind="stable")
    case.values[:] = case.values[:, [rng.permutation(views), golden, interlaced][rng.integers(3)]]
    case.keys["angle_axis"] = 0
    if rng.integers(2):
        del case.arrays["angles"]


def _unstated_fan(case: Case) -> None:
    if case.rng.integers(3):
        case.keys = {"slice_axis": 0}
    else:
        case.keys["bin_width"] *= case.rng.choice([0.25, 2])


def _wrong_centre(case: Case) -> None:
    case.keys["centre"] = case.rays.centre + case.rng.choice([-1, 1]) * case.rng.uniform(1, 5)


def _motion(case: Case) -> None:
    step = case.rng.uniform(1.5, 4) * np.exp(2j * np.pi * case.rng.random())
    moved = [[e._replace(x=e.x + step.real, y=e.y + step.imag) for e in row] for row in case.rows]
    late = np.s_[:, int(case.rng.uniform(0.3, 0.7) * case.values.shape[1]) :]
    case.values[late] += (replace(case, rows=moved).exact() - case.exact())[late]


def _saturation(case: Case) -> None:
    """The open beam is up to twice the full scale, with flats or without."""
    beam = 65535 * case.rng.uniform(1.05, 2)
    case.values[:] = np.minimum(beam * np.exp(-case.values), 65535).round()
    if case.rng.integers(2):
        case.arrays["flats"] = np.full((len(case.rows), 5, case.rays.bins), 65535)


def _hardening(case: Case) -> None:
    """The user asks for the fit, and the other run is told b."""
    b = case.rng.uniform(0.1, 0.5) / case.values.max()
    case.values[:] = (np.sqrt(np.maximum(1 + 4 * b * case.values, 0)) - 1) / (2 * b)
    case.told["sinogram"] = case.values.copy()
    case.keys["hardening"], case.told_keys["hardening"] = "auto", b


def _metal(case: Case) -> None:
    """Two pins in the judged row, which harden the beam. For the other run they do not."""
    rng, row = case.rng, case.rows[case.judged]
    places = 0.15 * case.rays.bins * rng.uniform(0.5, 1) * np.exp(2j * np.pi * rng.random())
    radius, peak = rng.uniform(1.5, 3), rng.uniform(1, 2) * max(case.values.max(), 1)
    pins = [
        Ellipse(p.real, p.imag, radius, radius, 0, peak / radius / 2) for p in (places, -places)
    ]
    through = line_integrals(pins, case.rays)
    case.rows[case.judged] = row + pins
    case.told["sinogram"][case.judged] += through
    case.values[case.judged] += -np.log(0.7 * np.exp(-1.3 * through) + 0.3 * np.exp(-0.3 * through))


def _drifting_flats(case: Case) -> None:
    """The beam's pattern changes evenly between the flats before and after."""
    rng, (rows, views, bins) = case.rng, case.values.shape
    before, after = case.photons * rng.normal(1, rng.uniform(0.01, 0.05), (2, rows, 1, bins))
    late = (np.arange(views)[:, None] + 0.5) / views
    for arrays, beam in (case.arrays, before + late * (after - before)), (case.told, case.photons):
        arrays["sinogram"] = beam * np.exp(-arrays["sinogram"])
    noise = rng.normal(1, case.photons**-0.5, (rows, 40, bins))
    case.arrays["flats"] = noise * np.concatenate([before, after], 1).repeat(20, 1)
    case.told["flats"], case.kind = noise * case.photons, "counts"
    case.stated["flat_times"] = np.repeat([0, views], 20)


FLAWS = {
    SOUND: Flaw(store_at_random),
    "air offset, slope or drift": Flaw(_air, ("negative_air",)),
    "dead bins": Flaw(_dead_bins, ("bad_samples",)),
    "zingers": Flaw(_zingers, ("bad_samples",)),
    "non-finite values": Flaw(_non_finite, ("bad_samples",)),
    "blank views": Flaw(_blank_views, ("bad_samples",)),
    "a few stripes": Flaw(_lone_stripes, ("rings", "bad_samples")),
    "wrong arc": Flaw(_other_arc, ("wrong_arc", "inconsistent_views")),
    "unordered views": Flaw(_unordered, ("unordered_views",)),
    "fan unstated or misstated": Flaw(
        _unstated_fan, ("wrong_beam", "inconsistent_views"), BEAMS[3:]
    ),
    "wrong scan.centre": Flaw(_wrong_centre, ("wrong_centre",)),
    "motion": Flaw(_motion, ("moved", "inconsistent_views")),
    "strong stripes in every bin": Flaw(_dense_stripes, ("rings",)),
    "saturation": Flaw(_saturation, ("saturated",)),
    "hardening, with scan.hardening=auto": Flaw(_hardening),
    "metal": Flaw(_metal, ("metal",)),
    "drifting flats": Flaw(_drifting_flats),
}
