"""What all projectors share: a geometry, and filtered back projection as the start."""

from functools import cached_property

import torch
from torch import Tensor

from lpn_pipeline.ct.operators.fbp import RampFilter
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.operators.base import LinearOperator


class Projector(LinearOperator):
    """Maps (..., height, width) to line integrals (..., angles, bins)."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry

    def start(self, measurement: Tensor) -> Tensor:
        """Filtered back projection, with the Ram-Lak filter."""
        ramp, projector = self._filter_and_projector
        return projector.back_project(ramp(measurement))

    def back_project(self, filtered: Tensor) -> Tensor:
        """The back projection of FBP."""
        return self.adjoint(filtered) / self.geometry.pixel_size**2

    @cached_property
    @torch.inference_mode(False)
    def _filter_and_projector(self) -> tuple[RampFilter, "Projector"]:
        ramp = RampFilter(self.geometry)
        return ramp, self if ramp.geometry == self.geometry else type(self)(ramp.geometry)
