"""The inside of an object that is wider than the detector, as a problem of the image's own size.

The data leave most of what lies outside open. A solve that includes it spends nearly all of its
iterations there, and more of them as the scan grows. So the outside is estimated once, coarsely.
"""

import math
from dataclasses import replace
from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.ct.operators.base import Projector
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.redundancy import is_displaced
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.weighting import Weighted
from lpn_pipeline.solvers.envelope import envelope
from lpn_pipeline.solvers.fidelity import Fidelity

#: Smaller images have too few pixels for a margin, and are solved whole.
SMALLEST_SIDE = 32
#: Sharp detail that lies outside shows at the border, so this share more is solved on each side.
MARGIN = 0.04
#: Of the coarse solve.
SIDE, VIEWS, ITERATIONS = 96, 90, 250
#: The data's weight for all views together, and the step between pixels that counts as an edge.
WEIGHT, EDGE = 1.0, 0.005


def interior(whole: Acquisition, kind: str = "auto") -> Acquisition:
    """From a problem whose square grid holds the object, that of the image in its middle.

    The outside's share is taken from every ray. The rays that miss the detector and cross the
    image's corners are filled in from the estimate, so that no direction is left open there.
    Any other problem is returned as it is. `kind` is that of the projector.
    """
    weighted = whole.operator if isinstance(whole.operator, Weighted) else None
    projector = weighted.operator if weighted else whole.operator
    if not isinstance(projector, Projector):
        return whole
    geometry = projector.geometry
    side = len(whole.to_image(torch.empty(1, 1, *geometry.shape)))
    border = (geometry.shape[0] - side) // 2 - round(MARGIN * side)
    if side < SMALLEST_SIDE or border <= 0:
        return whole

    sinogram = weighted.unweigh(whole.measurement) if weighted else whole.measurement
    estimate = _estimate(sinogram.cpu(), geometry).to(sinogram)
    inside = ..., slice(border, -border), slice(border, -border)
    kept = geometry.shape[0] - 2 * border
    inner, added = _widened(replace(geometry, shape=(kept, kept)))
    operator: LinearOperator = make_projector(inner, kind)
    unexplained = functional.pad(sinogram - projector.forward(estimate), added)
    measurement = operator.forward(estimate[inside]) + unexplained
    if weighted:
        weights = weighted.weights.expand(sinogram.shape[-2:])
        operator = Weighted(
            operator, functional.pad(weights, added, value=1 / weighted.typical_variance())
        )
        measurement = operator.weigh(measurement)

    def embedded(iterate: Tensor) -> Tensor:
        image = estimate.clone()
        image[inside] = iterate
        return image

    return replace(
        whole,
        measurement=measurement,
        operator=operator,
        to_image=lambda iterate: whole.to_image(embedded(iterate)),
        extras=lambda iterate: whole.extras(embedded(iterate)),
    )


def _widened(geometry: Geometry) -> tuple[Geometry, tuple[int, int]]:
    """With a detector that sees the image's corners, and the bins added before and after."""
    reach = geometry.shadow_of(geometry.pixel_size * math.hypot(*geometry.shape) / 2)
    before, after = (max(math.floor(reach - side), 0) for side in geometry.sides())
    if is_displaced(geometry):  # the opposite views have measured past the short side
        before, after = (before, 0) if geometry.offset > 0 else (0, after)
    return replace(geometry.widened(before, after), truncated=False), (before, after)


def _estimate(sinogram: Tensor, geometry: Geometry) -> Tensor:
    """A smooth image that explains the sinogram's coarse features."""
    shrink = geometry.shape[0] / SIDE
    pixel_size = shrink * geometry.pixel_size
    span = geometry.bins * geometry.bin_width / geometry.magnification
    bins = min(math.ceil(span / pixel_size), geometry.bins)
    views = np.argsort(np.mod(geometry.degrees, 360))[:: math.ceil(len(geometry.degrees) / VIEWS)]
    coarse = replace(
        geometry,
        shape=(SIDE, SIDE),
        degrees=tuple(geometry.degrees[view] for view in views),
        bins=bins,
        pixel_size=pixel_size,
        bin_width=geometry.bin_width * geometry.bins / bins,
        offset=geometry.offset * bins / geometry.bins,
    )
    binned = functional.interpolate(
        sinogram[..., views, :], (len(views), bins), mode="bilinear", antialias=True
    )
    fidelity, weight = Fidelity(make_projector(coarse), binned), WEIGHT / len(views) / pixel_size**2
    *_, last = islice(envelope(_Smoothness(), fidelity, weight), ITERATIONS)
    return functional.interpolate(last.image, geometry.shape, mode="bicubic")


class _Smoothness:
    """Rounded total variation, which keeps materials even, and the squares of negative values."""

    guaranteed = differentiable = True
    modes = None

    def evaluate(self, image: Tensor) -> tuple[Tensor, Tensor]:
        across = image.diff(dim=-1, append=image[..., -1:])
        down = image.diff(dim=-2, append=image[..., -1:, :])
        slopes = (1 + (across**2 + down**2) / EDGE**2).sqrt()
        below = image.clamp(max=0)
        gradient = below.clone()
        for axis, steps in (-1, across / slopes), (-2, down / slopes):
            gradient -= steps - steps.roll(1, axis)
        return EDGE**2 * (slopes - 1).sum() + below.square().sum() / 2, gradient

    def curvature(self, like: Tensor) -> Tensor:
        rows, columns = (2 - 2 * (math.tau * torch.fft.fftfreq(n)).cos() for n in like.shape[-2:])
        return (rows[:, None] + columns).to(like)
