"""Whether one object explains all the views, and if not, what would."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from scipy import optimize, spatial

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.sinogram import Sinogram, binning_for
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.agreement import Agreement, measure_agreement
from lpn_pipeline.ct.survey.departures import largest_jump
from lpn_pipeline.ct.survey.levels import contrast
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding

_ARCS = np.r_[60, 90, 105:560:15, 720]


def check_agreement(scan: CTScan, sinogram: Sinogram) -> list[Finding]:
    """At most one finding: the first that explains the disagreement."""
    seen = measure_agreement(sinogram, scan.angles is None and not scan.keys.arc)
    checks = wrong_beam, far_off_arc, unordered_views, wrong_arc, moved, inconsistent_views
    return list(islice(chain.from_iterable(check(scan, seen) for check in checks), 1))


def unordered_views(scan: CTScan, seen: Agreement) -> Iterator[Finding]:
    """Measures how much farther a view is from the next than from the one that is most like it."""
    values = seen.small.binned(binning_for(seen.small.bins, 16)).filled
    values = values - values.mean(1, keepdims=True)
    distances = spatial.distance_matrix(values, values) + 1e-4 * np.ptp(values) + 1e-30
    step, nearest = np.median(np.diagonal(distances, 1)), np.median(np.sort(distances)[:, 1])
    limit = limits.DISORDER_IF_GRAVE if seen.is_grave else limits.DISORDER
    # A symmetric object repeats its views too, but its steps are no longer than their angles allow.
    turn = math.radians(seen.small.arc / len(values))
    allowed = (limits.ORDERLY_STEP + limits.ORDERLY_RATE * turn) * np.median(distances)
    if step > limit * nearest and (seen.is_grave or step > allowed):
        order = "evenly rising" if scan.angles is None else "the listed"
        advice = (
            "Views that should be neighbours are unlike each other, so they are not in the order "
            f"of {order} angles. Give the angle of each view in scan.angles."
        )
        yield Finding("unordered_views", advice, step / nearest, limit)


def wrong_beam(scan: CTScan, seen: Agreement) -> Iterator[Finding]:
    if not (found := seen.cause("fan", limits.OTHER_FAN)):
        return
    fan, lengths = seen.small.fan, "scan.source_to_axis, scan.source_to_detector and scan.bin_width"
    own = (-1 if fan.is_reversed else 1) / fan.focal if fan else 0
    radians_per_bin = abs(own - found.shift / found.radius**2)
    advice = f"as a parallel beam. Check {lengths}, or leave them out."
    if radians_per_bin > limits.NEARLY_PARALLEL * abs(own):
        focal = float(f"{seen.small.width / radians_per_bin:.1g}")
        advice = (
            f"as a fan beam whose source is roughly {focal:g} bin widths from the detector. "
            f"{'Check' if fan else 'Set'} {lengths}."
        )
    advice = f"The views agree far better {advice}"
    yield Finding("wrong_beam", advice, found.evidence, limits.OTHER_FAN.evidence)


def far_off_arc(scan: CTScan, seen: Agreement) -> Iterator[Finding]:
    """Seeks the arc, however far off, on which the views of a whole object agree."""
    if not seen.likeliest or seen.misfit < limits.SEARCHED_DISAGREEMENT * seen.limit:
        return
    small = seen.small.thinned(120)
    most = min(seen.limit, limits.DECISIVE * seen.misfit) * contrast(small.filled)
    shares = (small.degrees - small.degrees[0]) / np.ptp(small.degrees)

    def misfit(arc: float) -> float:
        views = replace(small, degrees=arc * shares)
        found = consistency.fit(views.views(views.degrees < 360) if small.fan else views, True)
        return min(found.slow_misfit, 1e100) ** 0.5

    best = min(_ARCS, key=misfit)
    found = optimize.minimize_scalar(misfit, bounds=(best - 15, best + 15), options={"xatol": 0.2})
    # Over a short arc any smooth views agree, so a shorter one must be worse.
    if found.fun < most and misfit(0.75 * found.x) > limits.SHARP_ARC * found.fun:
        yield from _other_arc(scan, seen, found.x)


def wrong_arc(scan: CTScan, seen: Agreement) -> Iterator[Finding]:
    least = limits.OTHER_ARC if scan.angles is None else limits.OTHER_THAN_LISTED_ARC
    if found := seen.cause("arc", least):
        arc = np.ptp(seen.small.degrees) + math.degrees(found.shift / found.radius)
        yield from _other_arc(scan, seen, arc)


def _other_arc(scan: CTScan, seen: Agreement, arc: float) -> Iterator[Finding]:
    span, is_listed = float(np.ptp(seen.small.degrees)), scan.angles is not None
    if abs(arc - span) > limits.HARMLESS_TURN:
        advice = (
            f"The views agree far better if the last is about {arc:.0f}° from the first than "
            f"{span:.4g}°, {'as listed' if is_listed else 'as was assumed'}. Give the true angles "
            f"in scan.angles{'' if is_listed else ', or the arc in scan.arc'}."
        )
        yield Finding("wrong_arc", advice, abs(arc - span), limits.HARMLESS_TURN)


def moved(scan: CTScan, seen: Agreement) -> Iterator[Finding]:
    if not (found := seen.cause("step", limits.STEP)):
        if seen.misfit <= seen.noise:  # what enters a cut view can look like a jump
            return
        found = largest_jump(seen.small)
        if found.evidence < limits.EVIDENCE_OF_JUMP or found.shift < limits.HARMLESS_SHIFT:
            return
    bins, limit = found.shift * seen.small.width, limits.HARMLESS_SHIFT * seen.small.width
    advice = (
        f"The object seems to have moved by about {bins:.1f} bins at {found.degrees:.0f}°, which "
        "doubles its edges. Check scan.angles there, or align the views."
    )
    yield Finding("moved", advice, bins, limit)


def inconsistent_views(scan: CTScan, seen: Agreement) -> Iterator[Finding]:
    if not seen.is_grave:
        return
    keys = [key for key in ("outliers", "air", "rings") if scan.setting(key) is False]
    beam = "the fan's lengths" if seen.small.fan else "whether it is a fan (scan.source_to_axis)"
    causes = (
        "The object may have moved, or metal may have hardened the beam. If not, check "
        f"scan.angles, scan.centre and {beam}."
    )
    if keys:
        off = " and ".join(f"scan.{key}=false" for key in keys)
        causes = f"It may need the corrections that were turned off: leave out {off}."
    elif scan.angles is None:
        causes = f"Its angles were assumed: give them in scan.angles. Also check {beam}."
    advice = (
        f"No one object explains all the views: they disagree by {seen.misfit:.1%} of their "
        f"contrast. {causes}"
    )
    yield Finding("inconsistent_views", advice, seen.misfit, seen.limit)
