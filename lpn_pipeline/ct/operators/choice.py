"""Choosing among the projectors."""

import math
from functools import lru_cache

from torch import Tensor

from lpn_pipeline.ct.operators.base import Projector
from lpn_pipeline.ct.operators.cone.geometry import ConeGeometry
from lpn_pipeline.ct.operators.cone.leap import LeapConeProjector
from lpn_pipeline.ct.operators.cone.projector import ConeProjector
from lpn_pipeline.ct.operators.fourier import FourierProjector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.leap import LeapProjector
from lpn_pipeline.ct.operators.matrix_free import FanProjector, MatrixFreeProjector
from lpn_pipeline.ct.operators.sparse import SparseProjector
from lpn_pipeline.errors import require

STORED_LIMIT_BYTES = 2e9
#: The pixels times views, and the views, from which the Fourier projector is worth its while.
LARGE_WORK, MANY_VIEWS = 2.5e7, 100


class AutomaticProjector(Projector):
    """On CUDA it stores the matrix, up to `STORED_LIMIT_BYTES`. Otherwise the CPU projects."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        self._on_cpu = (FourierProjector if _is_large(geometry) else MatrixFreeProjector)(geometry)
        stored = SparseProjector(geometry)
        self._on_cuda = stored if stored.stored_bytes() <= STORED_LIMIT_BYTES else self._on_cpu

    def forward(self, image: Tensor) -> Tensor:
        return self.chosen_for(image).forward(image)

    def adjoint(self, measurement: Tensor) -> Tensor:
        return self.chosen_for(measurement).adjoint(measurement)

    def chosen_for(self, tensor: Tensor) -> Projector:
        return self._on_cuda if tensor.is_cuda else self._on_cpu


def _is_large(geometry: Geometry) -> bool:
    """Pixels narrower than a bin alias, which only the strip integrals describe."""
    views = len(geometry.degrees)
    is_large = views >= MANY_VIEWS and views * math.prod(geometry.shape) >= LARGE_WORK
    return is_large and geometry.pixel_size >= 0.99 * geometry.bin_width


def parallel_beam(shape: tuple[int, int], angles: int, bins: int = 400) -> Projector:
    """A projector from (..., *shape) to (..., angles, bins), in the paper's geometry.

    The views cover 180°, the image spans 256 units, and the detector spans its diagonal.
    """
    return make_projector(Geometry.of_paper((shape[0], shape[1]), angles, bins))


_PROJECTORS: dict[str, type[Projector]] = {
    "auto": AutomaticProjector,
    "sparse": SparseProjector,
    "matrix_free": MatrixFreeProjector,
    "fourier": FourierProjector,
    "leap": LeapProjector,
}


@lru_cache(maxsize=4)
def make_projector(geometry: Geometry, projector: str = "auto") -> Projector:
    if geometry.is_fan:
        require(
            projector in ("auto", "matrix_free"),
            f"problem.projector={projector} has no fan beam. Use problem.projector=auto.",
        )
        return FanProjector(geometry)
    known = ", ".join(_PROJECTORS)
    require(projector in _PROJECTORS, f"problem.projector={projector} is unknown. Use {known}.")
    return _PROJECTORS[projector](geometry)


def make_cone_projector(geometry: ConeGeometry, projector: str = "auto") -> ConeProjector:
    require(
        projector in ("auto", "matrix_free", "leap"),
        f"problem.projector={projector} has no cone beam. Use auto or leap.",
    )
    return (LeapConeProjector if projector == "leap" else ConeProjector)(geometry)
