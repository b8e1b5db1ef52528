"""Deciding which corrections a scan gets, each on the survey as the earlier ones left it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.acquisition import SliceModel
from lpn_pipeline.ct.corrections.slices import CORRECTIONS, air_of_slice
from lpn_pipeline.ct.plan import Rings
from lpn_pipeline.ct.planning.geometry import decide_beam
from lpn_pipeline.ct.planning.values import basis_of
from lpn_pipeline.ct.sinogram import Sinogram, binning_for, filled
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.air import Air, background, find_air
from lpn_pipeline.ct.survey.hardening import fit_hardening
from lpn_pipeline.ct.survey.levels import Slices, by_contrast, contrast, typical_slice
from lpn_pipeline.ct.survey.margins import Grid, natural_width
from lpn_pipeline.ct.survey.stripes import find_stripes
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.plan import Decision

_HARDENING_BINS = 160


class Draft(NamedTuple):
    """The surveyed slices, with the corrections that are decided so far."""

    scan: CTScan
    slices: Slices
    #: The listed angles, if there are any, and the least contrast to assume.
    degrees: np.ndarray | None
    faintest: float

    def typical(self) -> Sinogram:
        """A typical slice, in the geometry that it shows by itself."""
        values, centre = self.slices[typical_slice(self.slices)], self.scan.keys.centre
        sinogram = decide_beam(self.scan, values, self.degrees).sinogram(values, centre)
        if centre is None:
            centre = consistency.common_centre([consistency.own_fit(sinogram)], sinogram.bins)
        return replace(sinogram, centre=centre)

    def note(self, key: str, what: str) -> str:
        where = f"as {len(self.slices)} surveyed slices show it; " * (len(self.slices) > 1)
        return f"{key}: {what} ({where}turn off with scan.{key}=false)"


def decide_corrections(draft: Draft) -> tuple[dict[str, Decision[Any]], Slices]:
    """The plan's fields for `CORRECTIONS`, and the slices once those are made."""
    decisions = {}
    for name, correct in CORRECTIONS.items():
        decision = _DECIDE[name](draft)
        if setting := decision.value:
            results = {
                n: correct(each, setting, draft.faintest) for n, each in draft.slices.items()
            }
            draft = draft._replace(slices={n: values for n, (values, _) in results.items()})
            if found := sum((counts for _, counts in results.values()), Counter[str]()):
                note = f"{decision.note}\n{draft.note(name, f'no weight for {_listed(found)}')}"
                decision = replace(decision, note=note.strip(), correction=name)
        decisions[name] = decision
    return decisions, draft.slices


def _outliers(draft: Draft) -> Decision[bool]:
    """Bad samples are sought in every slice, since no survey could tell which slices have any."""
    found = Counter(sample=sum(int(np.isnan(values).sum()) for values in draft.slices.values()))
    note = f"not finite, or of no counts: {_listed(found)}, given no weight" if +found else ""
    is_wanted = draft.scan.keys.outliers is not False
    return Decision(is_wanted, basis_of(draft.scan, "outliers", "default"), note)


def _air(draft: Draft) -> Decision[Air | None]:
    """The strong slices show where the air is. If any slice needs it subtracted, all get that."""
    key, source, slices = draft.scan.keys.air, basis_of(draft.scan, "air"), draft.slices
    typical = np.median([filled(values) for values in by_contrast(slices, 0.5).values()], 0)
    if key is False or not (air := find_air(typical, is_asked_for=bool(key))):
        return Decision(None, source)
    terms = {n: air_of_slice(values, air) for n, values in slices.items()}

    def share(n: int) -> float:
        level = background(terms[n], typical.shape[1])
        height = max(contrast(filled(slices[n] - level)), draft.faintest, np.finfo(float).tiny)
        return np.sqrt(np.mean(level**2)) / height

    worst = max(slices, key=share)
    if not key and share(worst) <= limits.FAINTEST_AIR:
        return Decision(None, source)
    return Decision(
        air, source, draft.note("air", f"{_described(terms[worst])}, subtracted"), "air"
    )


def _described(terms: np.ndarray) -> str:
    (level, slope, bow), drift = terms.mean(0).round(9), terms[:, 0]
    parts = [f"an offset of {level:.3g}"]
    if np.ptp(drift) > abs(level) / 10:
        parts.append(f"a drift from {drift.min():.3g} to {drift.max():.3g}")
    parts += [f"a slope of {2 * slope:.3g} across the detector"] * bool(slope)
    return " and ".join(parts + [f"a bow of {1.5 * bow:.3g}"] * bool(bow))


def _rings(draft: Draft) -> Decision[Rings | None]:
    """Lone stripes are sought in every slice, and stripes in every bin if most slices have any."""
    source = basis_of(draft.scan, "rings")
    if draft.scan.keys.rings is False:
        return Decision(None, source)
    levels = sorted(find_stripes(values, draft.faintest).level for values in draft.slices.values())
    rings = Rings(levels[len(levels) // 2], draft.typical().centre)
    if not rings.level:
        return Decision(rings, source)
    note = draft.note("rings", f"faint stripes of about {rings.level:.2g} subtracted")
    return Decision(rings, source, note, "rings")


def _hardening(draft: Draft) -> Decision[float]:
    """Only if asked, as a dense rim or a tube looks just like a hardening beam."""
    if not (key := draft.scan.keys.hardening):
        return Decision(0.0, "default" if key is None else "user")
    if not isinstance(key, str):
        return Decision(float(key), "user", "", "hardening")
    sinogram = draft.typical()
    small = sinogram.coarser(binning_for(sinogram.bins, _HARDENING_BINS))
    model = SliceModel.of(small, Grid(natural_width(small), small.width))
    b = fit_hardening(small, model.fbp().numpy(), model.fbp(2).numpy())
    note = f"beam hardening: each p becomes p + {b:.3g}·p² (override with scan.hardening)"
    return Decision(b, "inference", note, "hardening")


_DECIDE: dict[str, Callable[[Draft], Decision[Any]]] = {
    "outliers": _outliers,
    "air": _air,
    "rings": _rings,
    "hardening": _hardening,
}


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items())
