"""Projecting each view on its own, for angles that share no symmetry."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.ct.operators import view_kernel
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.planes import PlaneMaps
from lpn_pipeline.ct.operators.sweeps import Fan
from lpn_pipeline.ct.operators.symmetries import shadow_steps
from lpn_pipeline.vectors import LANES

#: A pixel's side at the axis, in bins. Rows of larger ones are thicker than the kernel allows.
PIXEL_RANGE = 0.5, 1.05
#: The source must be so many sides of the image from its axis, and the fan within so many degrees.
NEAREST_SOURCE, WIDEST_FAN = 1.5, 25
#: The empty bins at each end of a table, for whatever misses the detector.
MARGIN = 2


def suits_single_views(geometry: Geometry) -> bool:
    pixel = geometry.pixel_size * geometry.magnification / geometry.bin_width
    side = geometry.pixel_size * max(*geometry.shape, 4 * LANES)
    is_narrow = not geometry.source_to_axis or (
        geometry.source_to_axis >= NEAREST_SOURCE * side
        and np.degrees(abs(geometry.fan_angles())).max() <= WIDEST_FAN
    )
    return bool(is_narrow and PIXEL_RANGE[0] <= pixel <= PIXEL_RANGE[1])


class SingleViews:
    """Rays must cross the rows, so views that run along them see the image a quarter turn on."""

    @torch.inference_mode(False)
    def __init__(self, geometry: Geometry, fan: Fan | None = None) -> None:
        self.geometry, self.fan = geometry, fan
        degrees = np.array(geometry.degrees, float)
        is_turned = abs((degrees + 90) % 180 - 90) > 45
        radians = np.radians(degrees := degrees - 90 * is_turned)
        steps = np.column_stack([np.cos(radians), np.sin(radians)])
        steps = steps if fan else shadow_steps(geometry, degrees)
        views = np.column_stack([steps, np.full(len(steps), MARGIN + geometry.sides()[0])])
        self._order = torch.from_numpy(np.argsort(is_turned, kind="stable"))
        self._views = views[~is_turned], views[is_turned]
        #: Each ray's path through a row. It is negative where later columns land on earlier bins.
        self._paths = torch.from_numpy(
            geometry.pixel_size / np.cos(radians[:, None] - geometry.fan_angles())
        )

    def maps(self) -> PlaneMaps:
        rays = tuple(self._paths.shape)
        return PlaneMaps(self._project, self._back_project, self.geometry.shape, rays)

    def _project(self, image: Tensor) -> Tensor:
        tables = image.new_zeros(len(self._order), self.geometry.bins + 2 * MARGIN + 1, 4)
        for turns, (views, own) in enumerate(self._groups(tables)):
            plane = image.rot90(turns)
            columns = _edges(plane)
            plane = functional.pad(plane, (1, len(columns) - plane.shape[1]))
            view_kernel.project(plane.contiguous().numpy(), columns, views, own, self.fan)
        steps, _, offsets, bends = tables.unbind(2)
        # A row's steps add up to zero, so those after a bin are minus those up to it.
        values = offsets[:, 1:] - bends.diff() - steps[:, :-1].cumsum(1)
        return values[self._order.argsort(), MARGIN:-MARGIN] * self._paths.to(image.dtype)

    def _back_project(self, sinogram: Tensor) -> Tensor:
        values = functional.pad((sinogram * self._paths)[self._order], (MARGIN + 1,) * 2)
        sums = values[:, :-1].cumsum(1)
        parts = sums, sums - sums.to(sinogram.dtype), values[:, :-1], values.diff()
        tables = torch.stack([part.to(sinogram.dtype) for part in parts], 2)
        image = sinogram.new_zeros(self.geometry.shape)
        for turns, (views, own) in enumerate(self._groups(tables)):
            like = image.mT if turns else image
            plane = image.new_zeros(len(like), len(columns := _edges(like)) + 1)
            view_kernel.back_project(plane.numpy(), columns, views, own, self.fan)
            image += plane[:, 1 : like.shape[1] + 1].rot90(-turns)
        return image

    def _groups(self, tables: Tensor) -> list[tuple[np.ndarray, np.ndarray]]:
        """The views and their tables: those of the image as it is, and those of the turned one."""
        return list(zip(self._views, np.split(tables.numpy(), [len(self._views[0])]), strict=True))


def _edges(plane: Tensor) -> np.ndarray:
    width = plane.shape[1]
    return (torch.arange((width // LANES + 1) * LANES, dtype=plane.dtype) - width / 2).numpy()
