"""Decisions that move or complete k-space."""

import math

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.non_cartesian import NonCartesianSlice
from lpn_pipeline.mri.corrections.kspace import corrected
from lpn_pipeline.mri.operators.trajectories import is_radial
from lpn_pipeline.mri.plan import NOTHING, Centring, MRIPlan, Reference
from lpn_pipeline.mri.survey import echo
from lpn_pipeline.mri.survey.delays import fitted_delays
from lpn_pipeline.mri.survey.extent import needed_width, reaches_border
from lpn_pipeline.mri.survey.slices import Survey
from lpn_pipeline.scans.echo import echo_peak, energy, is_off_centre
from lpn_pipeline.scans.plan import Decision


def empty_level(survey: Survey, plan: MRIPlan) -> Decision[float]:
    return Decision(limits.EMPTY_SLICE * float(abs(survey.brightest).max()), "fact")


def drops_spikes(survey: Survey, plan: MRIPlan) -> Decision[bool]:
    check = survey.scan.keys.check
    return Decision(check is not False, "default" if check is None else "user")


def centring(survey: Survey, plan: MRIPlan) -> Decision[Centring | None]:
    """Lines left out at one end are put back as zeros. Whole k-space is rolled into place."""
    shape, peak = survey.brightest.shape[1:], echo.peak_beside_spikes(survey.brightest)
    moved = [axis for axis, n in enumerate(shape) if is_off_centre(peak[axis], n // 2, n)]
    require(  # and not rolled, as the image of unshifted k-space may be unshifted too
        len(moved) < 2 or max(np.minimum(peak, np.subtract(shape, peak))) > limits.PEAK_ERROR,
        "measurement has its low frequencies in the corners of k-space. Centre it with fftshift.",
    )
    # A mask or maps are made for the array as it is stored.
    if survey.mask is not None or survey.file_mask is not None:
        return NOTHING
    may_pad = survey.maps is None or not set(shape) <= set(survey.maps.shape)
    centre, padded, rolls, unclear = [n // 2 for n in shape], list(shape), [0, 0], []
    wholes = {axis: echo.whole_length(peak[axis], shape[axis], shape[1 - axis]) for axis in moved}
    for axis, whole in wholes.items():
        at, length, other = peak[axis], shape[axis], shape[1 - axis]
        is_square = whole in (other, wholes.get(1 - axis))
        lacks_lines = echo.lacks_lines(energy(survey.brightest).sum(1 - axis), at)
        is_usual = any(abs(length - share * whole) <= 1 for share in echo.PARTIAL_FOURIER)
        is_exact = limits.HARMLESS_STRETCH * whole > 2 * limits.PEAK_ERROR
        if lacks_lines is None or (lacks_lines and not (is_exact or (is_usual and is_square))):
            unclear.append(axis)
        if lacks_lines is None:
            lacks_lines = whole == other or (is_usual and length != other)
        if not lacks_lines:
            rolls[axis] = length // 2 - at
        elif may_pad:
            padded[axis] = whole
            centre[axis] = whole // 2 - (whole - length if at < length // 2 else 0)
    if not any(rolls) and tuple(padded) == shape:
        return NOTHING
    done = f"rolled by {rolls}" if tuple(padded) == shape else "padded to {} × {}".format(*padded)
    note = f"k-space centre: at sample {peak} of {shape[0]} × {shape[1]}, so {done}"
    value = Centring(tuple(rolls), tuple(centre), tuple(padded), tuple(unclear))
    return Decision(value, "inference", note, "centring")


def reference(survey: Survey, plan: MRIPlan) -> Decision[Reference | None]:
    """Lines of another contrast, or of another moment, serve only for the coil maps."""
    scan, index = corrected(survey.scan, plan), survey.bright[0]
    if scan.reference is None:
        return NOTHING
    lines = scan.reference[index]
    centre = tuple(
        at if is_off_centre(at, n // 2, n) else n // 2
        for at, n in zip(echo_peak(lines), lines.shape[1:], strict=True)
    )
    matched = None if scan.shares_reference else echo.matching_centre(scan[index], lines, centre)
    if matched is None:
        note = "calibration lines: used for the coil maps only (override with scan.reference)"
        return Decision(Reference(centre, joins_scan=False), "inference", note)
    note = "calibration lines: added to the scan, as they agree with it"
    return Decision(Reference(matched, joins_scan=True), "inference", note, "reference")


def delays(survey: Survey, plan: MRIPlan) -> Decision[tuple[float, ...] | None]:
    assert survey.scan.trajectory and survey.scan.size
    spokes = survey.scan.trajectory[survey.bright[0]] * survey.scan.size
    if not is_radial(spokes):
        return NOTHING
    brightest = NonCartesianSlice(survey.scan, plan, survey.bright[0])
    if (errors := fitted_delays(spokes, brightest.kept.numpy(), brightest.noise_floor)) is None:
        return NOTHING
    note = (
        f"gradient delays: {-errors[0]:.2f} and {-errors[1]:.2f} samples, with phase errors of "
        f"{np.hypot(*errors[3:]):.2f} rad, corrected"
    )
    return Decision(tuple(errors.tolist()), "inference", note, "delays")


def solved_side(survey: Survey, plan: MRIPlan) -> Decision[int | None]:
    """A readout also sees what lies outside the image, which no image could fit."""
    side = survey.scan.size
    if not side or survey.maps is not None:
        return NOTHING
    slices = [NonCartesianSlice(survey.scan, plan, index) for index in survey.bright]
    if is_radial(slices[0].points):
        width = max(needed_width(n.kept.numpy(), n.points, n.noise_floor) for n in slices)
    else:  # a spiral does not show how far the object goes on
        is_tight = any(reaches_border(n.gridded.power, axis) for n in slices for axis in (0, 1))
        width = 1 + limits.ROOM * is_tight
    if width * side < side + 1:
        return Decision(None, "inference")
    wide = side + 8 * math.ceil((min(width, 2) - 1) * side / 8)
    note = f"field of view: the object may not fit, so {wide} pixels are solved, and {side} shown"
    return Decision(wide, "inference", note)
