"""The projectors for the CPU, where computing a weight is quicker than fetching it from memory."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.operators import strip_kernel
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.lanes import LANES
from lpn_pipeline.ct.operators.planes import PlaneMaps, PlaneProjector
from lpn_pipeline.ct.operators.single_views import SingleViews, suits_single_views
from lpn_pipeline.ct.operators.sweeps import SPARE, Fan
from lpn_pipeline.ct.operators.symmetries import HALF_TURN, fold, is_reflection, shadow_steps

#: The time of one of `_Halves`' profiles, over that of a view on its own.
PROFILE_COST = 1.4
#: The pixels times views below which a second kernel is not worth compiling.
LARGE_WORK = 1.5e6


class MatrixFreeProjector(PlaneProjector):
    """For a parallel beam."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        base, symmetry = fold(geometry)
        radius = math.hypot(*geometry.shape) / 2 * geometry.pixel_size / geometry.bin_width
        # The lower half is the upper half of the image turned over, on a mirrored detector.
        mirrored = np.array([[False], [True]])
        halves = _Halves(geometry, base, symmetry, mirrored, math.ceil(radius) + SPARE)
        views = np.column_stack([shadow_steps(geometry, halves.degrees), halves.axes])
        scale = geometry.pixel_size**2 / geometry.bin_width
        self.maps = _fastest(geometry, _Rays(halves, views, scale))


class FanProjector(PlaneProjector):
    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        assert geometry.source_to_axis
        base, symmetry = fold(geometry)
        # The lower half is the upper half of the image turned over, seen from the other side.
        # A reflection puts the source on the wrong side: turn it back, and mirror the detector.
        mirrored = is_reflection(symmetry)
        degrees, symmetry = np.stack([base, base + 180]), symmetry ^ (HALF_TURN * mirrored)
        reach = math.ceil(geometry.bins / 2 + abs(geometry.offset)) + SPARE
        halves = _Halves(geometry, degrees, symmetry, mirrored, reach)
        radians = np.radians(halves.degrees)
        views = np.column_stack([np.cos(radians), np.sin(radians), halves.axes])
        distance = geometry.source_to_axis / geometry.pixel_size
        fan = Fan(distance, geometry.focal_bins, geometry.is_curved, squared=False)
        self.maps = _fastest(geometry, _Rays(halves, views, geometry.pixel_size, fan))
        scale = distance / geometry.focal_bins / geometry.pixel_size
        self._filtered = _Rays(halves, views, scale, fan._replace(squared=True)).maps()

    def back_project(self, filtered: Tensor) -> Tensor:
        return self._filtered.adjoint(filtered)


def _fastest(geometry: Geometry, rays: "_Rays") -> PlaneMaps:
    """The views of a large scan go one by one, unless enough of them share their profiles."""
    views = len(geometry.degrees)
    is_large = views * math.prod(geometry.shape) >= LARGE_WORK
    if is_large and len(rays.views) * PROFILE_COST > views and suits_single_views(geometry):
        return SingleViews(geometry, rays.fan).maps()
    return rays.maps()


class _Halves:
    """A view is the sum of two of the kernel's profiles: one for each half of the image.

    `degrees` and `mirrored` broadcast to (halves, views). A profile spans `reach` bins either side
    of the axis. Halves with the same angle and the same place of the axis in its bin share one.
    """

    @torch.inference_mode(False)
    def __init__(
        self,
        geometry: Geometry,
        degrees: np.ndarray,
        symmetry: np.ndarray,
        mirrored: np.ndarray,
        reach: int,
    ) -> None:
        lanes = np.stack([symmetry, symmetry ^ HALF_TURN])
        degrees, mirrored, _ = np.broadcast_arrays(degrees, mirrored, lanes)
        axes = geometry.bins / 2 + np.where(mirrored, -geometry.offset, geometry.offset)
        whole, fraction = np.divmod(axes, 1)
        pairs = np.column_stack([degrees.ravel(), fraction.ravel()])
        distinct, profile_of = np.unique(pairs, axis=0, return_inverse=True)
        self.degrees, self.axes = distinct[:, 0], reach + distinct[:, 1]
        self.length, self.shape = 2 * reach + 1, geometry.shape

        bins = np.arange(geometry.bins)
        from_axis = np.where(mirrored[..., None], bins[::-1], bins) - whole.astype(int)[..., None]
        # Bins beyond the profile take its ends, which no shadow reaches.
        places = np.clip(reach + from_axis, 0, self.length - 1)
        rows = profile_of.reshape(2, -1, 1) * self.length + places
        #: Where each ray of each half lies among the profiles' numbers.
        self.slots = torch.from_numpy(rows * LANES + lanes[..., None])


@dataclass(frozen=True)
class _Rays:
    halves: _Halves
    views: np.ndarray
    scale: float
    fan: Fan | None = None

    def maps(self) -> PlaneMaps:
        rays = tuple(self.halves.slots.shape[1:])
        return PlaneMaps(self._project, self._back_project, self.halves.shape, rays)

    def _project(self, image: Tensor) -> Tensor:
        profiles = strip_kernel.project(image, self.views, self.halves.length, self.fan)
        return self.scale * profiles.take(self.halves.slots).sum(0)

    def _back_project(self, sinogram: Tensor) -> Tensor:
        profiles = sinogram.new_zeros(len(self.views), self.halves.length, LANES)
        for slots in self.halves.slots:
            profiles.view(-1).index_add_(0, slots.flatten(), self.scale * sinogram.flatten())
        return strip_kernel.back_project(profiles, self.views, self.halves.shape, self.fan)
