"""Decisions on the coils: their noise, their number and their maps."""

from dataclasses import replace
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.base import PlannedSlice
from lpn_pipeline.mri.acquisition.cartesian import CartesianSlice
from lpn_pipeline.mri.acquisition.frames import planned_slice
from lpn_pipeline.mri.acquisition.non_cartesian import NonCartesianSlice
from lpn_pipeline.mri.plan import NOTHING, Calibration, MRIPlan
from lpn_pipeline.mri.planning.points import bright_slices
from lpn_pipeline.mri.survey import sampling
from lpn_pipeline.mri.survey.espirit import unexplained
from lpn_pipeline.mri.survey.extent import reaches_border
from lpn_pipeline.mri.survey.given_maps import maps_by_slice
from lpn_pipeline.mri.survey.noise import background_covariance, unevenness
from lpn_pipeline.mri.survey.slices import Survey
from lpn_pipeline.scans.plan import Basis, Decision
from lpn_pipeline.tensors import norm


def whitening(survey: Survey, plan: MRIPlan) -> Decision[np.ndarray | None]:
    scan, brightest = survey.scan, _brightest(survey, plan)
    if len(brightest.stored) == 1 or not scan.keys.whitens:
        return Decision(None, "fact" if scan.keys.whitens else "user")
    stated = scan.noise is not None
    covariance = (
        background_covariance(brightest.kept, brightest.radius)
        if scan.noise is None
        else scan.noise
    )
    ratio = unevenness(covariance)
    if not stated and ratio < limits.UNEVEN_NOISE:
        return Decision(None, "inference")
    origin = "the noise scan" if stated else "the scan's own background"
    uneven = f"uneven by a factor of {ratio:.1f}, " * (ratio >= limits.UNEVEN_NOISE)
    note = f"coil noise: {uneven}whitened from {origin}"
    source: Basis = "user" if scan.keys.noise else "file" if stated else "inference"
    return Decision(covariance, source, f"{note} (override with scan.noise)", "whitening")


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
    counts = len(survey.scan), len(survey.scan) * survey.whole.frames
    maps = maps_by_slice(survey.maps.cpu(), counts, len(survey.brightest), shapes)
    return Decision(maps, "user")


def calibration(survey: Survey, plan: MRIPlan) -> Decision[Calibration]:
    lines, brightest = survey.scan.keys.calibration, _brightest(survey, plan)
    if isinstance(brightest, NonCartesianSlice):
        value = Calibration(brightest.gridded.region(lines), has_ghosts=survey.whole.frames > 1)
    else:
        value = _sampled_centre(survey, plan, lines)
    if lines:
        return Decision(value, "user")
    size = "{} × {}".format(*sampling.extent(value.region))
    size += ", averaged over time" * (survey.whole.frames > 1)
    note = f"calibration region: {size} (override with scan.calibration)"
    return Decision(value, "fact", note if survey.maps is None else "")


def _sampled_centre(survey: Survey, plan: MRIPlan, lines: int | None) -> Calibration:
    """What all the slices hold. If that is narrow, the reference or the time average if wider.

    The average comes last, as lines that frames take turns at give it ghosts.
    """
    slices = bright_slices(survey, plan)
    frames = bright_slices(replace(survey, scan=survey.one_frame), plan)
    own, in_average = (
        reduce(torch.logical_and, (each.filled_mask for each in part)) for part in (frames, slices)
    )
    choices = [(own, False), (in_average, False)]
    if reference := slices[0].scan.reference:
        held = np.all([reference[index].any(0) for index in survey.bright], 0)
        choices.insert(1, (torch.tensor(held), True))
    enough = lines or limits.AMPLE_CALIBRATION
    mask, in_reference = max(
        choices,
        key=lambda each: min(*sampling.extent(sampling.calibration_region(each[0])), enough),
    )
    region = sampling.calibration_region(mask)
    has_ghosts = mask is in_average
    if lines is None:
        return Calibration(region, in_reference, has_ghosts)
    require(
        lines <= min(sampling.extent(region)),
        f"scan.calibration={lines} exceeds the {min(sampling.extent(region))} fully sampled "
        "central lines. Use fewer, or give the maps with problem.coil_maps=FILE.",
    )
    narrow, readout = list(sampling.narrowed(region, mask.shape, lines)), int(plan.transposed.value)
    if sampling.is_constant(mask, readout):
        narrow[readout] = region[readout]
    return Calibration((narrow[0], narrow[1]), in_reference, has_ghosts)


def cut_axes(survey: Survey, plan: MRIPlan) -> Decision[tuple[int, ...]]:
    """Those along which the object reaches the border in any surveyed slice."""
    if survey.scan.trajectory or survey.maps is not None or len(survey.brightest) == 1:
        return Decision((), "default")
    powers = [each.coarse_power for each in bright_slices(survey, plan)]
    sides = sampling.extent(plan.calibration.value.region)
    seen = (axis for axis, lines in enumerate(sides) if lines >= limits.LOCATING_LINES)
    axes = (axis for axis in seen if any(reaches_border(power, axis) for power in powers))
    return Decision(tuple(axes), "inference")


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
    wraps = coils > 1 and any(map(_needs_two_sets, bright_slices(survey, plan)))
    found = "2, as one does not explain the calibration region" if wraps else "1"
    return Decision(1 + wraps, "inference", f"map sets: {found} (override with scan.sets)")


def _needs_two_sets(planned: CartesianSlice) -> bool:
    """Whether the object reaches the border, and a second set explains more of it than noise."""
    power = planned.coarse_power
    if not (reaches_border(power, 0) or reaches_border(power, 1)):
        return False
    has_ghosts = planned.plan.calibration.value.has_ghosts
    if has_ghosts and planned.second_set_share(planned.middle) > limits.GHOSTED_MIDDLE:
        return False
    (kspace, region), maps = planned.calibration, planned.espirit
    one, two = (norm(unexplained(kspace, region, maps[:count])) ** 2 for count in (1, 2))
    noise = 2 * (planned.noise_floor * norm(sampling.taper(region, kspace))) ** 2
    # The coarse image carries a bright rim to the border, even from a few pixels away.
    sharp = planned.classical_image().square()
    is_bright = any(
        reaches_border(power, axis, limits.BRIGHT_BORDER)
        and reaches_border(sharp, axis, limits.BRIGHT_BORDER / 2)
        for axis in (0, 1)
    )
    if is_bright and one - two > limits.THIN_WRAP_ENERGY * noise:
        return True
    return (
        one - two > limits.SECOND_SET_ENERGY * noise and planned.second_set_share() > limits.OVERLAP
    )


def phase_mixture(survey: Survey, plan: MRIPlan) -> Decision[Tensor | None]:
    """The coils' brightest mixture. Images that share it keep their phase differences."""
    if survey.maps is not None:
        return NOTHING
    samples = _brightest(survey, plan).kept.flatten(1)
    mixture = torch.linalg.eigh(samples @ samples.mH).eigenvectors[:, -1]
    return Decision(mixture * mixture[mixture.abs().argmax()].sgn().conj(), "inference")


def _brightest(survey: Survey, plan: MRIPlan) -> PlannedSlice:
    return planned_slice(survey.scan, plan, survey.bright[0])
