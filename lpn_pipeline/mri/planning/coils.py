"""Decisions on the coils: their noise, their number and their maps."""

from functools import reduce

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.base import PlannedSlice
from lpn_pipeline.mri.acquisition.non_cartesian import NonCartesianSlice
from lpn_pipeline.mri.plan import NOTHING, Calibration, MRIPlan
from lpn_pipeline.mri.planning.points import bright_slices, brightest_slice
from lpn_pipeline.mri.survey import sampling
from lpn_pipeline.mri.survey.covariance import background_covariance, shrunk, unevenness
from lpn_pipeline.mri.survey.given_maps import maps_by_slice
from lpn_pipeline.mri.survey.noise import needs_two_sets
from lpn_pipeline.mri.survey.slices import Survey
from lpn_pipeline.scans.plan import Decision


def whitening(survey: Survey, plan: MRIPlan) -> Decision[np.ndarray | None]:
    scan, brightest = survey.scan, _brightest(survey, plan)
    if len(brightest.stored) == 1 or not scan.keys.whitens:
        return Decision(None, "fact" if scan.keys.whitens else "user")
    covariance = shrunk(scan.noise or background_covariance(brightest.kept, brightest.radius))
    ratio = unevenness(covariance)
    if scan.noise is None and ratio < limits.UNEVEN_NOISE:
        return Decision(None, "inference")
    origin = "the noise scan" if scan.noise else "the scan's own background"
    note = f"coil noise: uneven by a factor of {ratio:.1f}, whitened from {origin}"
    return Decision(
        covariance,
        "user" if scan.keys.noise else "file" if scan.noise else "inference",
        f"{note} (override with scan.noise)",
        "whitening",
    )


def virtual_coils(survey: Survey, plan: MRIPlan) -> Decision[int | None]:
    given, coils = survey.scan.keys.coils, len(survey.brightest)
    wanted = given or min(coils, limits.MOST_COILS)
    require(wanted <= coils, f"scan.coils={wanted} exceeds the scan's {coils} coils. Use fewer.")
    if wanted == coils:
        return Decision(None, "user" if given else "default")
    note = f"coils: {coils} compressed to {wanted} (override with scan.coils)"
    return Decision(wanted, "user" if given else "default", note, "compression")


def coil_maps(survey: Survey, plan: MRIPlan) -> Decision[Tensor | None]:
    if survey.maps is None:
        return NOTHING
    shapes = [_brightest(survey, plan).shape, *filter(None, [survey.scan.crop])]
    maps = maps_by_slice(survey.maps.cpu(), len(survey.scan), len(survey.brightest), shapes)
    return Decision(maps, "user")


def calibration(survey: Survey, plan: MRIPlan) -> Decision[Calibration]:
    lines, is_cartesian = survey.scan.keys.calibration, survey.scan.trajectory is None
    value = (_sampled_centre if is_cartesian else _gridded_centre)(survey, plan, lines)
    if lines:
        return Decision(value, "user")
    size = "{} × {}".format(*sampling.extent(value.region))
    note = f"calibration region: {size} (override with scan.calibration)"
    return Decision(value, "fact", note if survey.maps is None else "")


def _sampled_centre(survey: Survey, plan: MRIPlan, lines: int | None) -> Calibration:
    """What all the slices hold, unless that is narrow and the reference is wider."""
    slices = bright_slices(survey, plan)
    mask, in_reference = reduce(torch.logical_and, (each.filled_mask for each in slices)), False
    if reference := slices[0].scan.reference:
        held = torch.tensor(np.all([reference[index].any(0) for index in survey.bright], 0))
        own, other = (min(sampling.extent(sampling.calibration_region(m))) for m in (mask, held))
        if own < min(other, lines or limits.AMPLE_CALIBRATION):
            mask, in_reference = held, True
    region = sampling.calibration_region(mask)
    if lines is None:
        return Calibration(region, in_reference)
    require(
        lines <= min(sampling.extent(region)),
        f"scan.calibration={lines} exceeds the {min(sampling.extent(region))} fully sampled "
        "central lines. Use fewer, or give the maps with problem.coil_maps=FILE.",
    )
    narrow, readout = list(sampling.narrowed(region, mask.shape, lines)), int(plan.transposed.value)
    if sampling.is_constant(mask, readout):
        narrow[readout] = region[readout]
    return Calibration((narrow[0], narrow[1]), in_reference)


def _gridded_centre(survey: Survey, plan: MRIPlan, lines: int | None) -> Calibration:
    gridded = NonCartesianSlice(survey.scan, plan, survey.bright[0]).gridded
    side = min(lines or gridded.covered_side(), gridded.side)
    return Calibration(sampling.central_square((gridded.size, gridded.size), side))


def sets(survey: Survey, plan: MRIPlan) -> Decision[int]:
    """Two sets of maps if the anatomy wraps in any surveyed slice (Uecker et al. 2014)."""
    scan, coils = survey.scan, plan.virtual_coils.value or len(survey.brightest)
    if plan.coil_maps.value is not None:
        return Decision(plan.coil_maps.value.shape[1], "user")
    if given := scan.keys.sets:
        require(given <= coils, "scan.sets=2 needs a scan with several coils. Use 1.")
        return Decision(given, "user")
    # Off the grid nothing wraps. Lines of other moments have ghosts, which would pass for wrapping.
    if scan.trajectory or scan.shares_reference:
        return Decision(1, "default")
    wraps = coils > 2 and any(  # two sets explain two coils whatever they measured
        needs_two_sets(each.coils.mix(centre), region, each.espirit, each.noise_floor)
        for each in bright_slices(survey, plan)
        for centre, region in [each.calibration]
    )
    found = "2, as the anatomy wraps around" if wraps else "1"
    return Decision(1 + wraps, "inference", f"map sets: {found} (override with scan.sets)")


def phase_mixture(survey: Survey, plan: MRIPlan) -> Decision[Tensor | None]:
    """The coils' brightest mixture. Images that share it keep their phase differences."""
    if survey.maps is not None:
        return NOTHING
    samples = _brightest(survey, plan).stored.flatten(1)
    mixture = torch.linalg.eigh(samples @ samples.mH).eigenvectors[:, -1]
    return Decision(mixture * mixture[mixture.abs().argmax()].sgn().conj(), "inference")


def _brightest(survey: Survey, plan: MRIPlan) -> PlannedSlice:
    if survey.scan.trajectory is None:
        return brightest_slice(survey, plan)
    return NonCartesianSlice(survey.scan, plan, survey.bright[0])
