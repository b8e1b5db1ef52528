"""Whether the coil maps explain the data, and as a still object would."""

from dataclasses import replace

import torch

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.cartesian import CartesianSlice
from lpn_pipeline.mri.plan import Misfit, MRIPlan
from lpn_pipeline.mri.survey.espirit import unexplained
from lpn_pipeline.scans.findings import Finding, merged
from lpn_pipeline.scans.mri import MRIScan
from lpn_pipeline.tensors import norm

_ON_THE_GRID = (
    "Check scan.coil_axis, scan.slice_axis and scan.reference, or try scan.sets=2. Motion, "
    "and lines of several images in one k-space, do this too."
)
_OFF_THE_GRID = (
    "Check scan.coil_axis and scan.slice_axis, and that scan.trajectory has the order and the "
    "angles of the readouts. Gradient delays that could not be fitted, off-resonance, and an "
    "object outside the image do this too."
)


def surveyed_misfits(scan: MRIScan, plan: MRIPlan) -> list[Finding]:
    return merged(
        replace(finding(scan, plan, misfit), slices=(misfit.slice,) * (len(scan) > 1))
        for misfit in plan.misfits.value or ()
    )


def finding(scan: MRIScan, plan: MRIPlan, misfit: Misfit) -> Finding:
    if plan.coil_maps.value is None:
        advice = "No coil maps were found that explain the data, so the image may be wrong."
        causes = _OFF_THE_GRID if scan.trajectory else _ON_THE_GRID
        return Finding("unexplained", f"{advice} {causes}", misfit.share, misfit.limit)
    advice = (
        "problem.coil_maps does not explain the data, so the image may be wrong. The maps may "
        "be of another slice, flipped, conjugated, or in another order of coils. Check them, "
        "or leave the key out to have them estimated."
    )
    return Finding("wrong_maps", advice, misfit.share, misfit.limit)


def ghosts(planned: CartesianSlice) -> list[Finding]:
    """Anatomy wraps onto the borders. A second set of maps in the middle has taken up ghosts."""
    plan, spare = planned.plan, len(planned.samples) - 2
    if plan.sets.source == "user" or plan.sets.value == 1 or spare < 1 or plan.half_echoes.value:
        return []
    if planned.second_set_share(planned.middle) <= limits.GHOSTED_MIDDLE:
        return []
    one, two = (
        norm(unexplained(*planned.calibration, planned.espirit[:count])[:, *planned.middle]) ** 2
        for count in (1, 2)
    )
    ratio = (one - two) * spare / max(two, torch.finfo().tiny)
    advice = (
        "The coils see two objects at once, even in the middle of the image. The patient may have "
        "moved, or k-space may hold lines of several images, so expect ghosts. If the anatomy "
        "wraps that far, set scan.sets=2."
    )
    return [Finding("ghosts", advice, ratio, limits.GHOSTS)] * (ratio > limits.GHOSTS)
