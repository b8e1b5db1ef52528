"""From counts or transmission to line integrals: flats, darks and the logarithm."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.levels import contrast
from lpn_pipeline.ct.survey.margins import air_margins, block_medians
from lpn_pipeline.errors import require
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.lazy import LazySlices

#: A bin whose open beam is under this share of the usual is dead, or behind a slit.
_DIMMEST = 0.05
#: No line integral is higher, and no count of an open beam lower.
_FEWEST_COUNTS = 30
_BRIGHTEST_TRANSMISSION = 1.5
_OFF = "(override with scan.values)"


def as_line_integrals(scan: CTScan, probe: int) -> CTScan:
    values, kind = scan[probe], scan.setting("values")
    scan = _without_idle_frames(scan, probe)
    seen, is_clear = ("counts", True) if scan.flats is not None else _kind(values)
    if kind is None and seen == "negated":
        note = f"values: line integrals with the wrong sign, so they are negated {_OFF}"
        return scan.corrected("sign", note, slices=scan.slices.mapped(np.negative))
    if kind and is_clear and (kind == "line_integrals") != (seen == "line_integrals"):
        shade = "brighter" if seen == "line_integrals" else "darker"
        scan = scan.warned(
            Finding(
                "values",
                f"scan.values={kind}, but the object is {shade} than the air next to it, so the "
                "image may be inverted. Leave scan.values out.",
            )
        )
    kind = kind or ("counts" if scan.darks is not None else seen)
    if kind == "line_integrals":
        return scan

    bins = values.shape[1]
    beams = LazySlices(len(scan), partial(_open_beam, scan, kind, bins)).remembering()
    slices = LazySlices(len(scan), partial(_logarithm, scan, beams)).remembering()
    note = f"values: {kind}, so the logarithm is taken {_OFF}"
    scan = scan.corrected("logarithm", note, slices=slices, open_beam=beams.mapped(_usable))
    for name, frames in (("flat", scan.flats), ("dark", scan.darks)):
        if frames is not None:
            count, mean = len(_oriented(frames[probe], bins)), np.median(_mean(frames[probe], bins))
            note = f"{name}s: {count}, of about {mean:.5g} (override with scan.{name})"
            scan = scan.corrected(name, note)
    if kind == "counts" and scan.flats is None:
        level = np.nanmax(beams[probe])
        scan = scan.corrected(
            "open beam", f"open beam: {level:.5g}, from the margins (override with scan.flat)"
        )
        if not air_margins(-values[:, _lit_bins(values)]).bins:
            scan = scan.warned(
                Finding(
                    "no_open_beam",
                    "No margin of the detector sees only air, so the brightest counts stand for "
                    "the open beam, and the values may be too low. Set scan.flat to the flats or "
                    "to the counts in air, or scan.values=line_integrals if these are no counts.",
                )
            )
    return scan


def _without_idle_frames(scan: CTScan, probe: int) -> CTScan:
    """Files keep flats beside values that are already corrected, or blank ones in place of none."""
    values, keys, kind = filled(scan[probe]), scan.keys, scan.setting("values")
    is_named = keys.flat is not None or keys.dark is not None
    if kind not in (None, "counts"):
        require(
            not is_named,
            f"scan.flat and scan.dark apply to counts, but scan.values={kind}. Leave one out.",
        )
        return replace(scan, flats=None, darks=None)
    bins, bright = values.shape[1], np.percentile(values, 99)
    dark = 0 if scan.darks is None else np.median(_mean(scan.darks[probe], bins))
    flat = None if scan.flats is None else np.median(_mean(scan.flats[probe], bins))
    if flat is not None and flat <= dark:
        require(
            not is_named,
            f"The flats, of about {flat:.5g}, are no brighter than the darks, of about {dark:.5g}. "
            "Check scan.flat and scan.dark.",
        )
        return replace(scan, flats=None).noted("flats: left out, as they are blank")
    is_dim = flat is not None and bright < min(_FEWEST_COUNTS, 0.1 * flat)
    is_dummy = flat is not None and flat <= 1 and _kind(values) == ("line_integrals", True)
    if not is_named and kind is None and (is_dim or is_dummy or bright < dark):
        note = f"flats and darks: left out, as the values are no longer counts {_OFF}"
        return replace(scan, flats=None, darks=None).noted(note)
    return scan if dark else replace(scan, darks=None)


def _kind(values: np.ndarray) -> tuple[str, bool]:
    """What the values are, and whether air at an end of the detector shows it."""
    values = filled(values)
    lit = values[:, _lit_bins(values)]
    low, high = len(air_margins(lit).bins), len(air_margins(-lit).bins)
    profile = np.median(lit, 0)
    bottom, top = np.percentile(lit, [1, 99])
    if low or high:
        is_darker = high > low
    else:  # most objects are thickest near the middle
        third = max(len(profile) // 3, 1)
        is_dipping = profile[third:-third].sum() / third < np.mean(
            [profile[:third], profile[-third:]]
        )
        is_darker = is_dipping and not _BRIGHTEST_TRANSMISSION < top < _FEWEST_COUNTS
    if not is_darker:
        return "line_integrals", bool(low)
    if bottom < -0.5 * contrast(lit):
        return "negated", bool(high)
    is_transmission = 1 / _BRIGHTEST_TRANSMISSION < top < _BRIGHTEST_TRANSMISSION or (
        not high and top < 1
    )
    return "transmission" if is_transmission else "counts", bool(high)


def _lit_bins(values: np.ndarray) -> slice:
    """All, unless an end is dark up to a sharp edge, with a level open beam just inside it."""
    blocks = ndimage.median_filter(block_medians(filled(values)), (1, 3), mode="nearest")
    bins, top = blocks.shape[1], np.percentile(blocks, 98)
    edge, level = max(bins // 50, 2), max(bins // 25, 5)

    def dark_width(inward: np.ndarray) -> int:
        dark = int((inward.max(0) > 0.15 * top).argmax())
        inside = inward[:, dark + edge : dark + edge + level]
        is_open = inside.size and inside.min() > 0.93 * top
        return dark + edge if 0 < dark < bins // 3 and is_open else 0

    lit = slice(dark_width(blocks), bins - dark_width(blocks[:, ::-1]))
    return lit if blocks[:, lit].min() < 0.85 * top else slice(0, bins)


def _oriented(frames: np.ndarray, bins: int) -> np.ndarray:
    require(
        frames.size == 1 or bins in frames.shape,
        f"The flats or darks of a slice have shape {frames.shape}, but its views have {bins} bins. "
        "Crop them alike, and check scan.flat, scan.dark and scan.angle_axis.",
    )
    return frames if frames.shape[1] == bins else frames.T


def _mean(frames: np.ndarray, bins: int) -> np.ndarray:
    """Without each bin's highest and lowest frames, which a zinger would be among."""
    ordered = np.sort(filled(_oriented(frames, bins)), axis=0)
    cut = 0 if len(ordered) < 3 else max(len(ordered) // 10, 1)
    return np.broadcast_to(ordered[cut : len(ordered) - cut].mean(0), bins)


def _dark(scan: CTScan, position: int, bins: int) -> np.ndarray:
    return np.zeros(bins) if scan.darks is None else _mean(scan.darks[position], bins)


def _open_beam(scan: CTScan, kind: str, bins: int, position: int) -> np.ndarray:
    """Above the dark level, and NaN for a bin that the beam does not reach."""
    dark = _dark(scan, position, bins)
    if scan.flats is not None:
        beam = _mean(scan.flats[position], bins) - dark
        return np.where(beam > _DIMMEST * max(np.median(beam), 0), beam, np.nan)
    values, beam = scan[position] - dark, np.full(bins, np.nan)
    lit = _lit_bins(values)
    values = filled(values[:, lit])
    air = air_margins(-values).bins
    level = np.median(values[:, air]) if air else np.percentile(values, 99)
    beam[lit] = level if kind == "counts" else 1
    return beam


def _usable(beam: np.ndarray) -> np.ndarray:
    return np.maximum(filled(beam[None])[0], np.finfo(np.float32).tiny)


def _logarithm(scan: CTScan, beams: LazySlices, position: int) -> np.ndarray:
    values = scan[position]
    with np.errstate(all="ignore"):
        ratios = (values - _dark(scan, position, values.shape[1])) / beams[position]
        return np.where(ratios > 0, -np.log(ratios), np.nan).astype(np.float32)
