"""From one measured sinogram to its inverse problem, inferring what is not given."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.ct.calibration.geometry import (
    SinogramSettings,
    complete_geometry,
    noise_level,
)
from lpn_pipeline.ct.geometry import Geometry, ParallelBeam
from lpn_pipeline.ct.projectors.choice import make_projector
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.errors import require, require_positive
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.noise import LOWEST_RELATIVE_NOISE
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.scans.notes import Notes

__all__ = [
    "SinogramSettings",
    "infer_geometry",
    "named_sinogram_acquisition",
    "sinogram_acquisition",
]

#: Square pixels miss a real object's line integrals by about this many pixels of full scale.
DISCRETISATION_ERROR = 0.05
SOFT_TISSUE = 0.5
_FEWEST_VALUES = 5


def infer_geometry(
    sinogram: Tensor, settings: SinogramSettings
) -> tuple[SinogramSettings, list[str]]:
    """Fill in all but the noise, so that the slices of a volume share a projector and a scale."""
    require(
        sinogram.ndim == 2 and min(sinogram.shape) > 1 and max(sinogram.shape) >= _FEWEST_VALUES,
        f"measurement has slices of shape {tuple(sinogram.shape)}, which is no sinogram. "
        "Give angles by bins, or the reverse.",
    )
    require(sinogram.isfinite().all(), "measurement holds NaN or infinity. Mend those bins.")
    require(
        settings.scale or sinogram.sum() > 0,
        "measurement is blank or negative in this slice. Give line integrals, −log(I / I₀).",
    )
    notes = Notes()
    settings = complete_geometry(sinogram.numpy(force=True).astype(float), settings, notes)
    if settings.scale is None:
        views = sinogram.T if settings.angle_axis else sinogram
        settings = replace(settings, scale=_scale(_projector(views, settings), views))
        notes.add("scale", f"{settings.scale:.3g}", "scan.scale")
    return settings, notes.lines


def sinogram_acquisition(
    sinogram: Tensor, settings: SinogramSettings
) -> tuple[Acquisition, list[str]]:
    """The problem and a line on each inference. Its image is in attenuation per bin width."""
    settings, lines = infer_geometry(sinogram, settings)
    views, scale, notes = sinogram.T if settings.angle_axis else sinogram, settings.scale, Notes()
    assert scale is not None
    operator = _projector(views, settings)
    noise_std = settings.noise_std or max(
        noise_level(views.numpy(force=True)),
        DISCRETISATION_ERROR * operator.geometry.pixel_size * scale,
    )
    notes.add("noise level", f"{noise_std:.3g}", "scan.noise_std", settings.noise_std)
    measurement = (views / scale).contiguous()[None, None]
    acquisition = Acquisition(measurement, operator, noise_std / scale, lambda x: scale * x[0, 0])
    return acquisition, lines + notes.lines


def named_sinogram_acquisition(
    sinogram: Tensor, problem: CTProblem, size: int = 512, noise_std: float | None = None
) -> Acquisition:
    """A sinogram in the paper's geometry and units, as `problem` would simulate it."""
    require_positive("scan.size", size)
    require_positive("scan.noise_std", noise_std)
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


def _projector(views: Tensor, settings: SinogramSettings) -> ParallelBeam:
    size, centre, bins = settings.size, settings.centre, views.shape[1]
    assert size and settings.degrees and settings.pixel_size and centre is not None
    offset = centre - (bins - 1) / 2
    geometry = Geometry((size, size), tuple(settings.degrees), bins, settings.pixel_size, 1, offset)
    return make_projector(geometry, settings.projector)


def _scale(operator: ParallelBeam, views: Tensor) -> float:
    """Takes the commonest material to be soft tissue, unless the densest would then be far off."""
    geometry = operator.geometry
    image = operator.start(views[None, None])
    positions = (torch.arange(image.shape[-1]) - (image.shape[-1] - 1) / 2) * geometry.pixel_size
    seen = torch.hypot(positions[:, None], positions) < geometry.bins / 2 - abs(geometry.offset)
    smooth = functional.avg_pool2d(image * seen.to(image), 3, stride=1, padding=1)
    bright = bright_level(smooth)
    require(bright > 0, "measurement shows no object. Check scan.centre, or set scan.scale.")
    typical = smooth[smooth > 0.15 * bright].median().item()
    return max(typical / SOFT_TISSUE, bright / 2)
