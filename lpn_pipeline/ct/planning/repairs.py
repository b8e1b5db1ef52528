"""Deciding which corrections a scan gets. Each function also applies its own to the survey."""

from collections import Counter

import numpy as np

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.acquisition import SliceModel
from lpn_pipeline.ct.corrections.outliers import without_outliers
from lpn_pipeline.ct.corrections.rings import without_stripes
from lpn_pipeline.ct.corrections.slices import air_of_slice, without_air
from lpn_pipeline.ct.plan import Rings
from lpn_pipeline.ct.sinogram import Sinogram, binning_for, filled
from lpn_pipeline.ct.survey.air import Air, find_air
from lpn_pipeline.ct.survey.hardening import evenest
from lpn_pipeline.ct.survey.levels import Slices, by_contrast, contrast
from lpn_pipeline.ct.survey.margins import Grid, natural_width
from lpn_pipeline.ct.survey.stripes import find_stripes
from lpn_pipeline.scans.plan import Decision

_HARDENING_BINS = 160


def decide_outliers(
    key: bool | None, slices: Slices, faintest: float
) -> tuple[Decision[bool], Slices]:
    """Bad samples are sought in every slice, since no survey could tell which slices have any."""
    found = Counter({"sample": sum(int(np.isnan(values).sum()) for values in slices.values())})
    notes = [f"not finite, or of no counts: {_listed(found)}, given no weight"] * bool(+found)
    if key is False:
        return Decision(False, "user", "".join(notes)), slices
    results = {n: without_outliers(values, faintest) for n, values in slices.items()}
    if found := sum((counts for _, counts in results.values()), Counter[str]()):
        notes.append(f"outliers: no weight for {_listed(found)} {_how_to_stop('outliers', slices)}")
    decision = Decision(
        True, "user" if key else "default", "\n".join(notes), "outliers" * bool(found)
    )
    return decision, {n: values for n, (values, _) in results.items()}


def decide_air(
    key: bool | None, slices: Slices, faintest: float
) -> tuple[Decision[Air | None], Slices]:
    """The strong slices show where the air is. If any slice needs it subtracted, all get that."""
    if key is False:
        return Decision(None, "user"), slices
    typical = np.median([filled(values) for values in by_contrast(slices, 0.5).values()], 0)
    if not (air := find_air(typical, is_asked_for=bool(key))):
        return Decision(None, "inference"), slices
    mended = {n: without_air(values, air) for n, values in slices.items()}
    shares = {
        n: np.sqrt(np.mean(filled(slices[n] - mended[n]) ** 2))
        / max(contrast(filled(mended[n])), faintest, np.finfo(float).tiny)
        for n in slices
    }
    worst = max(shares, key=shares.__getitem__)
    if not key and shares[worst] <= limits.FAINTEST_AIR:
        return Decision(None, "inference"), slices
    found = _described(air_of_slice(slices[worst], air))
    note = f"air: {found}, subtracted {_how_to_stop('air', slices)}"
    return Decision(air, "user" if key else "inference", note, "air"), mended


def _described(terms: np.ndarray) -> str:
    (level, slope, bow), drift = terms.mean(0).round(9), terms[:, 0]
    parts = [f"an offset of {level:.3g}"]
    parts += [f"a drift from {drift.min():.3g} to {drift.max():.3g}"] * bool(
        np.ptp(drift) > abs(level) / 10
    )
    parts += [f"a slope of {2 * slope:.3g} across the detector"] * bool(slope)
    return " and ".join(parts + [f"a bow of {1.5 * bow:.3g}"] * bool(bow))


def decide_rings(
    key: bool | None, slices: Slices, faintest: float, centre: float
) -> tuple[Decision[Rings | None], Slices]:
    """Lone stripes are sought in every slice, and stripes in every bin if most slices have any."""
    if key is False:
        return Decision(None, "user"), slices
    levels = sorted(find_stripes(values, faintest).level for values in slices.values())
    rings = Rings(levels[len(levels) // 2], centre)
    results = {n: without_stripes(values, rings, faintest) for n, values in slices.items()}
    lone = Counter({"stripe": sum(count for _, count in results.values())})
    found = [f"no weight for {_listed(lone)}"] * bool(+lone)
    found += [f"faint stripes of about {rings.level:.2g} subtracted"] * (rings.level > 0)
    note = f"rings: {', and '.join(found)} {_how_to_stop('rings', slices)}" * bool(found)
    decision = Decision(rings, "user" if key else "inference", note, "rings" * bool(found))
    return decision, {n: values for n, (values, _) in results.items()}


def decide_hardening(key: float | str | None, sinogram: Sinogram) -> Decision[float]:
    """Only if asked, as a dense rim or a tube looks just like a hardening beam."""
    if not key:
        return Decision(0.0, "default" if key is None else "user")
    if not isinstance(key, str):
        return Decision(float(key), "user", "", "hardening")
    small = sinogram.coarser(binning_for(sinogram.bins, _HARDENING_BINS))
    model = SliceModel.of(small, Grid(natural_width(small), small.width))
    b = evenest(model.fbp().numpy(), model.fbp(2).numpy(), contrast(small.filled))
    note = f"beam hardening: each p becomes p + {b:.3g}·p² (override with scan.hardening)"
    return Decision(b, "inference", note, "hardening")


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {noun}{'s' * (count > 1)}" for noun, count in (+counts).items())


def _how_to_stop(key: str, slices: Slices) -> str:
    where = f"as {len(slices)} surveyed slices show it; " * (len(slices) > 1)
    return f"({where}turn off with scan.{key}=false)"
