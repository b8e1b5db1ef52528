"""Faults of k-space that give a plausible image."""

import torch
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.base import PlannedSlice
from lpn_pipeline.mri.acquisition.cartesian import CartesianSlice
from lpn_pipeline.mri.operators.cartesian import centred_ifft
from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.survey import sampling
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.tensors import dot, squared_magnitude

_MOST_NAMED = 8
#: Shares of the object's energy, counted from the middle outwards.
_INNER_AND_OUTER = 0.05, 0.35


def unclear_centre(plan: MRIPlan) -> list[Finding]:
    return [
        Finding(
            "off_centre",
            f"k-space is off centre along axis {axis}, and the data do not show how many lines "
            "were left out, so the image may be stretched along that axis. Save it with its "
            "centre in the middle, and zeros for any missing lines.",
        )
        for axis in (plan.centring.value.unclear_axes if plan.centring.value else ())
    ]


def half_echo(plan: MRIPlan) -> list[Finding]:
    limit = limits.SHORTEST_ECHO_SIDE
    return [
        Finding(
            "half_echo",
            f"Only one half of the echo was acquired along axis {axis}, which is too little to "
            "find the phase of the image. The other half is taken as zero, so the image is "
            f"blurred and its contrast is off. Export at least {limit} samples beyond the centre.",
            samples,
            limit,
        )
        for axis, samples in plan.half_echoes.value or ()
    ]


def rolled(planned: CartesianSlice) -> list[Finding]:
    """One body that lies across the border, around an empty middle, was rolled by half."""
    if min(sampling.extent(planned.calibration[1])) < limits.LOCATING_LINES:
        return []
    power, findings = planned.coarse_power, []
    for axis in (0, 1):
        profile, middle = power.sum(1 - axis), power.shape[axis] // 2
        reach = max(len(profile) // 10, 1)
        # A small body ends within that reach, which is no waist.
        near = min(reach, max(int((profile > limits.EMPTY_MIDDLE * profile.max()).sum()) // 6, 1))
        border = profile.roll(near)[: 2 * near].min()
        if border <= limits.BORDER_WAIST * min(abs(half).max().item() for half in profile.chunk(2)):
            continue
        share = (profile[middle - reach : middle + reach].min() / border).item()
        if share < limits.EMPTY_MIDDLE and not _has_two_bodies(planned, power, axis):
            advice = (
                "The object lies across the border of the image. Unless it is two bodies, such as "
                f"legs, the image is rolled by half along axis {axis}. Multiply every second line "
                "of k-space along that axis by −1, or apply fftshift to the result along it."
            )
            findings.append(Finding("rolled", advice, share, limits.EMPTY_MIDDLE))
    return findings


def _has_two_bodies(planned: CartesianSlice, power: Tensor, axis: int) -> bool:
    """Cut bodies end in a step at the border. Wrapped ones need a second set of maps there."""
    images = centred_ifft(planned.samples).movedim(1 + axis, 0)
    steps = squared_magnitude(images - images.roll(1, 0)).sum((1, 2))
    if steps[0] > limits.BORDER_STEP * steps[[-3, -2, -1, 1, 2, 3]].mean():
        return True
    if len(planned.samples) == 1:
        return False
    if _coils_part_outwards(planned, power.sum(1 - axis), axis):
        return True
    second, weights = squared_magnitude(planned.espirit[1]).sum(0), power.select(axis, 0)
    return dot(second.select(axis, 0), weights) > limits.BORDER_OVERLAP * weights.sum().item()


def _coils_part_outwards(planned: CartesianSlice, profile: Tensor, axis: int) -> bool:
    """Whether the coils see a line and its mirror image less alike, the further out they lie.

    In a rolled image it is the other way round, as those lines meet at the border.
    """
    kspace, region = planned.calibration
    images, half = centred_ifft(kspace * sampling.taper(region, kspace)), len(profile) // 2
    left, right = (images.movedim(1 + axis, 0)[n] for n in (slice(half), slice(-half, None)))
    shared = (left.flip(0).conj() * right).sum(1).abs().sum(1)
    unlike = 1 - shared / (left.flip(0).norm(dim=1) * right.norm(dim=1)).sum(1)
    lit = torch.minimum(profile[:half].flip(0), profile[-half:]).clamp(min=0).cumsum(0)
    inner, outer = (unlike[int((lit < share * lit[-1]).sum())] for share in _INNER_AND_OUTER)
    return bool(outer > limits.PARTING_COILS * inner)


def spikes(planned: PlannedSlice) -> list[Finding]:
    if not (places := planned.spikes):
        return []
    named = ", ".join(map(str, places[:_MOST_NAMED])) + " and more" * (len(places) > _MOST_NAMED)
    axes = "(row, column)" if planned.scan.trajectory is None else "(shot, sample)"
    advice = (
        f"k-space holds a spike at {axes} {named}, which was left out. Weaker ones may remain, "
        "and draw stripes. If it belongs to the object, add scan.check=false."
    )
    return [Finding("spike", advice, len(places), 0)]
