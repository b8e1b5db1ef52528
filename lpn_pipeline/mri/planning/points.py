"""Decisions on which points of Cartesian k-space are used."""

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.cartesian import CartesianSlice
from lpn_pipeline.mri.plan import MRIPlan, Sampling
from lpn_pipeline.mri.survey import sampling as masks
from lpn_pipeline.mri.survey.slices import Survey
from lpn_pipeline.scans.plan import Basis, Decision


def bright_slices(survey: Survey, plan: MRIPlan) -> list[CartesianSlice]:
    return [CartesianSlice(survey.scan, plan, index) for index in survey.bright]


def measured_zeros(survey: Survey, plan: MRIPlan) -> Decision[bool]:
    found = masks.has_measured_zeros([each.stored for each in bright_slices(survey, plan)])
    return Decision(found, "inference" if found else "fact")


def sampling(survey: Survey, plan: MRIPlan) -> Decision[Sampling]:
    """What the scan holds, less what the user, the problem or the file takes away."""
    brightest = CartesianSlice(survey.scan, plan, survey.bright[0])
    columns = brightest.scan.acquired_columns
    allowed = torch.zeros(brightest.shape, dtype=torch.bool)
    allowed[:, columns or slice(None)] = True
    held = brightest.measured & allowed
    require(held.any(), "measurement holds nothing in its acquired columns. Check its header.")
    region = masks.acquired_region(held, columns)
    in_frame = CartesianSlice(survey.one_frame, plan, survey.bright[0]).measured & allowed
    rate = masks.acceleration(in_frame, region)
    require(
        rate < limits.FULLY_SAMPLED or survey.undersample is None,
        f"The scan is already undersampled (R = {rate:.1f}), so this problem cannot undersample "
        "it. Use problem=mri to reconstruct it as it is.",
    )
    wanted = _wanted_points(survey, held, region)
    mask = in_frame & wanted.value
    is_scored = rate < limits.FULLY_SAMPLED and bool(survey.undersample or not mask.equal(held))
    note = f"{wanted.note}mask: {masks.describe(mask, region)} (override with problem.mask)"
    return Decision(Sampling(allowed & wanted.value, is_scored), wanted.source, note)


def _wanted_points(survey: Survey, held: Tensor, region: masks.Region) -> Decision[Tensor]:
    stated_axis = survey.scan.keys.phase_axis
    axis = masks.skipping_axis(held, region) if stated_axis is None else stated_axis
    if survey.undersample:
        axis = 1 if axis is None else axis
        wanted = masks.as_plane(survey.undersample(held.shape[axis]), held.shape, axis)
        require(wanted[held].any(), "The problem's mask keeps no line. Lower its acceleration.")
        note = f"phase axis: {axis} (override with scan.phase_axis)\n"
        return Decision(wanted, "user", note if stated_axis is None else "")
    source: Basis = "file" if survey.mask is None else "user"
    if (stated := survey.file_mask if survey.mask is None else survey.mask) is None:
        return Decision(torch.ones_like(held), "fact")
    wanted = masks.as_plane(stated, held.shape, axis)
    require(
        held[region][wanted[region]].float().mean() >= 1 - limits.EMPTY_IN_MASK,
        "problem.mask keeps nothing, or keeps points that the scan does not hold. "
        "Check it and scan.phase_axis, or leave the key out.",
    )
    return Decision(wanted, source)


def half_echoes(survey: Survey, plan: MRIPlan) -> Decision[tuple[tuple[int, int], ...]]:
    mask, found = CartesianSlice(survey.scan, plan, survey.bright[0]).mask, []
    for axis, length in enumerate(mask.shape):
        held = mask.any(1 - axis).nonzero()[:, 0].tolist()
        short, long = sorted((length // 2 - held[0], held[-1] - length // 2))
        if short < min(limits.SHORTEST_ECHO_SIDE, long / 4):
            found.append((axis, short))
    return Decision(tuple(found), "fact")


def transposed(survey: Survey, plan: MRIPlan) -> Decision[bool]:
    """By the skipped lines, else the shorter side, else a rule that transposing the file flips."""
    brightest = CartesianSlice(survey.scan, plan, survey.bright[0])
    ranks = [
        (masks.is_constant(brightest.mask, axis), n, brightest.kept.select(axis + 1, n // 2))
        for axis, n in enumerate(brightest.shape)
    ]
    rows, columns = ((whole, n, line.abs().sum().item()) for whole, n, line in ranks)
    return Decision(rows < columns, "fact")
