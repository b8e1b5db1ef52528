"""From one measured sinogram to its inverse problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.ct.operators.base import Projector
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey.margins import Grid, solved_size
from lpn_pipeline.ct.survey.noise import Errors
from lpn_pipeline.errors import require
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.noise import LOWEST_RELATIVE_NOISE
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.operators.weighting import Weighted

#: Square pixels miss a real object's line integrals by about this many pixels of full scale.
DISCRETISATION_ERROR = 0.05
SOFT_TISSUE = 0.5
#: The prior expects texture in what is denser than soft tissue, so most must be no denser.
TYPICAL_QUANTILE = 0.75


@dataclass(frozen=True, eq=False)
class SliceModel:
    """A sinogram, and the projector that should explain it."""

    #: As the projector describes it.
    sinogram: Sinogram
    projector: Projector
    grid: Grid
    #: Puts an array on the device, in the precision of the solve.
    tensor: Callable[[np.ndarray], Tensor]

    @classmethod
    def of(
        cls,
        sinogram: Sinogram,
        grid: Grid,
        projector: str = "auto",
        tensor: Callable[[np.ndarray], Tensor] = lambda array: torch.tensor(array).float(),
        faintest: float = 0.0,
        size: int | None = None,
    ) -> "SliceModel":
        """The model on a grid that holds the object. `faintest` is the least contrast to assume."""
        size, sinogram = size or solved_size(sinogram, grid, faintest), sinogram.as_projected()
        geometry = sinogram.geometry(size, grid.pixel_size, truncated=size > grid.size)
        return cls(sinogram, make_projector(geometry, projector), grid, tensor)

    def cropped(self, iterate: Tensor) -> Tensor:
        margin = (iterate.shape[-1] - self.grid.size) // 2
        return iterate[0, 0, margin : margin + self.grid.size, margin : margin + self.grid.size]

    def fbp(self, power: int = 1) -> Tensor:
        """Of that power of the line integrals, and zero where not every line was measured."""
        sinogram, size = self.sinogram, self.grid.size
        image = self.cropped(self.projector.start(self._measurement() ** power)).cpu()
        positions = (torch.arange(size) - (size - 1) / 2) * self.grid.pixel_size / sinogram.width
        radius = sinogram.reach if sinogram.arc == 360 else sinogram.bins - sinogram.reach
        return image * (torch.hypot(positions[:, None], positions) < radius)

    def scale(self) -> float:
        """The scale that makes the typical material soft tissue, and the densest at most 2."""
        smooth = functional.avg_pool2d(self.fbp()[None], 3, stride=1, padding=1)
        bright = bright_level(smooth)
        require(bright > 0, "measurement shows no object. Check scan.values and scan.centre.")
        material = smooth[smooth > 0.15 * bright].numpy()
        typical = float(np.quantile(material, TYPICAL_QUANTILE, method="lower"))
        return max(typical / SOFT_TISSUE, bright / 2)

    def discretisation_error(self, scale: float) -> float:
        return DISCRETISATION_ERROR * self.grid.pixel_size * scale

    def acquisition(self, scale: float, errors: Errors) -> Acquisition:
        """The problem, whose image is in attenuation per bin width."""
        measurement, operator = self._measurement() / scale, self._weighted(errors)
        if isinstance(operator, Weighted):
            measurement = operator.weigh(measurement)
        return Acquisition(
            measurement,
            operator,
            errors.total / scale,
            lambda iterate: scale * self.cropped(iterate),
            model_error=errors.model / scale,
        )

    def residual(self, iterate: Tensor, scale: float) -> np.ndarray:
        """What the image leaves unexplained, with NaN for bad samples."""
        return self.sinogram.values - scale * self.projector.forward(iterate)[0, 0].numpy(
            force=True
        )

    def _measurement(self) -> Tensor:
        return self.tensor(np.ascontiguousarray(self.sinogram.filled))[None, None]

    def _weighted(self, errors: Errors) -> LinearOperator:
        weights = errors.weights(self.sinogram.values)
        return self.projector if weights is None else Weighted(self.projector, self.tensor(weights))


def named_sinogram_acquisition(
    sinogram: Tensor, problem: CTProblem, size: int = 512, noise_std: float | None = None
) -> Acquisition:
    """A sinogram in the paper's geometry and units, as `problem` would simulate it."""
    shape = problem.angles, problem.bins
    require(
        sinogram.shape in (shape, shape[::-1]),
        f"measurement has sinograms of shape {tuple(sinogram.shape)}, but this problem has "
        f"{problem.angles} angles and {problem.bins} bins. Use problem=ct to infer the geometry.",
    )
    views = sinogram if sinogram.shape == shape else sinogram.T.contiguous()
    operator = make_projector(Geometry.of_paper((size, size), *shape), problem.projector)
    noise_std = max(noise_std or problem.noise_std, LOWEST_RELATIVE_NOISE)
    return Acquisition(views[None, None], operator, noise_std)
