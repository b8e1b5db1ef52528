"""Deciding where a scan's rays ran, and on which grid its image lies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.planning.values import basis_of
from lpn_pipeline.ct.sinogram import Fan, Sinogram
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.consistency import Axis
from lpn_pipeline.ct.survey.margins import Grid, natural_width, widening
from lpn_pipeline.ct.survey.moments import Fit
from lpn_pipeline.errors import require
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.plan import Decision

_FAN_KEYS = ("source_to_axis", "source_to_detector", "bin_width")
_FEWEST_BINS = 5


class Beam(NamedTuple):
    angles: Decision[np.ndarray]
    fan: Decision[Fan | None]

    def sinogram(self, values: np.ndarray, centre: float | None = None) -> Sinogram:
        centre = (values.shape[1] - 1) / 2 if centre is None else centre
        return Sinogram(values, self.angles.value, centre, self.fan.value)


def decide_beam(scan: CTScan, values: np.ndarray, degrees: np.ndarray | None) -> Beam:
    """What is not stated, which is the arc and a fan's sense, is what the views agree on best."""
    beams = possible_beams(scan, values, degrees)
    if len(beams) == 1:
        return beams[0]
    sinograms = [beam.sinogram(values, scan.keys.centre) for beam in beams]
    is_whole = consistency.sees_whole_object(sinograms[0])
    return beams[consistency.best_of([consistency.fit(each, is_whole) for each in sinograms])]


def possible_beams(scan: CTScan, values: np.ndarray, degrees: np.ndarray | None) -> list[Beam]:
    """The likeliest first."""
    (views, bins), keys = values.shape, scan.keys
    require(
        keys.centre is None or 0 <= keys.centre <= bins - 1,
        f"scan.centre={keys.centre} is off the detector. Use a bin from 0 to {bins - 1}.",
    )
    fans = _possible_fans(scan, bins)
    is_whole = consistency.sees_whole_object(Sinogram(values, np.arange(views), 0))
    # Of a cut object, half a turn has only one pair of opposite views to show for itself.
    likeliest_first = (180, 360) if is_whole else (360, 180)
    arcs = (keys.arc,) if keys.arc else (360,) if fans[0].value else likeliest_first
    override = "scan.angles" if keys.arc else "scan.arc or scan.angles"
    lists = [
        Decision(
            even,
            basis_of(scan, "arc"),
            f"angles: {views} from 0° to {even[-1]:.5g}° (override with {override})",
        )
        for even in consistency.even_angles(views, arcs)
    ]
    if degrees is not None:
        lists = [Decision(degrees, basis_of(scan, "angles", "file"))]
    return [Beam(angles, fan) for angles in lists for fan in fans]


def _possible_fans(scan: CTScan, bins: int) -> list[Decision[Fan | None]]:
    """The stated fan with its source on either side of the axis, or a parallel beam."""
    near, far, width = lengths = [scan.setting(key) for key in _FAN_KEYS]
    detector = scan.setting("detector")
    if not any(lengths) and detector is None:
        return [Decision(None, "default")]
    missing = [f"scan.{key}" for key, length in zip(_FAN_KEYS, lengths, strict=True) if not length]
    require(
        not missing,
        f"A fan beam also needs {' and '.join(missing)}. Give all three lengths in one unit, with "
        "the bin's width as it is on the detector.",
    )
    Geometry((bins, bins), (0.0,), bins, 1, width, 0, near, far, detector or "flat")  # it refuses
    note = (
        f"fan beam: {near:g} to the axis and {far:g} to a {detector or 'flat'} detector, whose "
        f"bins of {width:g} are {width * near / far:.4g} wide at the axis (override with "
        "scan.source_to_axis, scan.source_to_detector or scan.detector)"
    )
    fan, source = Fan(far / width, detector == "curved"), basis_of(scan, "source_to_axis")
    across = f"{note}\nsource: across the axis from its usual side, as the views agree so"
    return [Decision(fan, source, note), Decision(fan._replace(is_reversed=True), source, across)]


def decide_axis(
    scan: CTScan, sinograms: dict[int, Sinogram], fits: dict[int, Fit]
) -> Decision[Axis]:
    """One centre for all slices, unless they clearly lie along a tilted line."""
    if scan.keys.centre is not None:
        return Decision(Axis(scan.keys.centre), "user")
    bins = next(iter(sinograms.values())).bins
    centre = consistency.common_centre(list(fits.values()), bins)
    found, note = Axis(centre), f"bin {centre:.2f}" + ", the middle" * (centre == (bins - 1) / 2)
    differ = any(consistency.disagrees(replace(sinograms[n], centre=centre), fits[n]) for n in fits)
    if differ and len(fits) > 1 and (tilted := consistency.tilted_axis(fits)):
        found = tilted
        note = f"from bin {found.centre:.2f} to {found.at(len(scan) - 1):.2f} in the last slice"
    return Decision(found, "inference", f"centre of rotation: {note} (override with scan.centre)")


def decide_binning(scan: CTScan, sinogram: Sinogram) -> Decision[int]:
    if (factor := int(scan.keys.bin or 1)) == 1:
        return Decision(1, basis_of(scan, "bin", "default"))
    require(
        sinogram.bins // factor >= _FEWEST_BINS,
        f"scan.bin={factor} leaves too few of {sinogram.bins} bins. Use a smaller number.",
    )
    views, bins = sinogram.coarser(factor).values.shape
    note = f"binning: by {factor}, to {views} views of {bins} bins (override with scan.bin)"
    return Decision(factor, "user", note)


def decide_grid(scan: CTScan, sinograms: list[Sinogram]) -> Decision[Grid]:
    """A grid that holds the object in every surveyed slice."""
    width = max(map(natural_width, sinograms))
    size = scan.keys.size or width
    grid = Grid(size, max(each.width * widening(each, size, width) for each in sinograms))
    found = f"{size} × {size}, with pixels of {grid.pixel_size:.3g} × the bin width"
    return Decision(grid, basis_of(scan, "size"), f"image: {found} (override with scan.size)")
