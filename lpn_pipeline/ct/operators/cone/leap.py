"""LEAP's cone-beam projector. It is tested against the built-in one before it is used."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module, functional

from lpn_pipeline.ct.operators.cone.geometry import ConeGeometry
from lpn_pipeline.ct.operators.cone.projector import ConeProjector
from lpn_pipeline.ct.operators.leap import (
    MARGIN,
    WAY_ROUND,
    each_volume,
    leap_module,
    require_sound,
)
from lpn_pipeline.errors import require
from lpn_pipeline.tensors import norm

#: How far its projections of a smooth volume may lie from the built-in ones.
TOLERANCE = 0.03


class LeapConeProjector(ConeProjector):
    """LEAP projects onto the upright detector. The roll and FDK are the built-in ones."""

    def __init__(self, geometry: ConeGeometry) -> None:
        super().__init__(geometry)
        # LEAP expects monotonic angles.
        degrees, self._view_of = torch.tensor(geometry.fan.degrees).unique(return_inverse=True)
        self._degrees = degrees.numpy().astype(np.float32)
        self._pairs: dict[torch.device, tuple[Module, Module]] = {}
        self._pair(torch.device("cpu"))

    def project_upright(self, volumes: Tensor) -> Tensor:
        frames = each_volume(self._pair(volumes.device)[0], volumes)
        seen = frames[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
        return seen.index_select(-3, self._view_of.to(volumes.device))

    def back_project_upright(self, projections: Tensor) -> Tensor:
        *batch, _, rows, bins = projections.shape
        frames = projections.new_zeros(*batch, len(self._degrees), rows, bins)
        frames.index_add_(-3, self._view_of.to(frames.device), projections)
        return each_volume(self._pair(frames.device)[1], functional.pad(frames, [MARGIN] * 4))

    def _pair(self, device: torch.device) -> tuple[Module, Module]:
        if device not in self._pairs:
            pair = self._module(device, True), self._module(device, False)
            require_sound(*pair, self.geometry.volume_shape, device)
            self._pairs[device] = pair
            self._compare(device)
        return self._pairs[device]

    @torch.inference_mode(False)
    def _module(self, device: torch.device, forward: bool) -> Module:
        geometry, module = self.upright, leap_module(device, forward)
        fan, thickness, (height, width) = geometry.fan, geometry.slice_thickness, geometry.fan.shape
        module.set_conebeam(
            len(self._degrees),
            geometry.rows + 2 * MARGIN,
            fan.bins + 2 * MARGIN,
            geometry.row_height,
            fan.bin_width,
            geometry.central_row + MARGIN,
            geometry.roll.bin + MARGIN,
            self._degrees,
            fan.source_to_axis,
            fan.source_to_detector,
        )
        lift = thickness * ((geometry.slices - 1) / 2 - geometry.central_slice)
        module.set_volume(width, height, geometry.slices, fan.pixel_size, thickness, 0, 0, lift)
        module.leapct.set_diameterFOV(2 * fan.pixel_size * math.hypot(height, width))
        return module

    def _compare(self, device: torch.device) -> None:
        """On a lopsided blob, which shows a mirrored or shifted geometry."""
        places = (torch.linspace(0, 1, n + 2)[1:-1] for n in self.geometry.volume_shape)
        z, y, x = (t * (math.pi * t).sin() ** 2 for t in places)
        blob = z[:, None, None] * y[:, None] * x**2
        expected = super().project_upright(blob)
        error = norm(self.project_upright(blob.to(device)).cpu() - expected) / norm(expected)
        require(
            error <= TOLERANCE,
            f"problem.projector=leap is {error:.1%} from the built-in projector for this cone "
            f"beam. {WAY_ROUND}",
        )
