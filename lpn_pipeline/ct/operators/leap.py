"""The projector of LLNL's LEAP, through `leaptorch`, behind guards against its silent failures."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module, functional

from lpn_pipeline.ct.operators.base import Projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.tensors import dot, norm

ADJOINT_TOLERANCE = 1e-3
#: Spare bins at each end, as LEAP drops the pixels whose shadow overhangs its detector.
MARGIN = 4
#: In bins. On the CPU, narrower pixels project to zeros, and wider ones inexactly.
_NARROWEST, _WIDEST = 0.72, 1.12
WAY_ROUND = "Use problem.projector=auto, which needs no library."


class LeapProjector(Projector):
    """Where needed, LEAP gets narrower bins or smaller pixels that add up to the real ones."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        self._bin_parts, self._pixel_parts = _parts(geometry.pixel_size / geometry.bin_width)
        # LEAP expects monotonic angles.
        degrees, self._view_of = torch.tensor(geometry.degrees).unique(return_inverse=True)
        self._degrees = degrees.numpy().astype(np.float32)
        self._pairs: dict[torch.device, tuple[Module, Module]] = {}
        self._pair(torch.device("cpu"))

    def forward(self, image: Tensor) -> Tensor:
        parts = self._pixel_parts
        fine = image.repeat_interleave(parts, -2).repeat_interleave(parts, -1)
        rays = each_volume(self._pair(image.device)[0], fine.unsqueeze(-3)).squeeze(-2)
        views = rays[..., MARGIN:-MARGIN].unflatten(-1, (-1, self._bin_parts)).mean(-1)
        return views.index_select(-2, self._view_of.to(image.device))

    def adjoint(self, measurement: Tensor) -> Tensor:
        *batch, _, bins = measurement.shape
        views = measurement.new_zeros(*batch, len(self._degrees), bins)
        views.index_add_(-2, self._view_of.to(views.device), measurement)
        rays = views.repeat_interleave(self._bin_parts, -1) / self._bin_parts
        rays = functional.pad(rays, (MARGIN, MARGIN))
        fine = each_volume(self._pair(views.device)[1], rays.unsqueeze(-2)).squeeze(-3)
        blocks = (-1, self._pixel_parts)
        return fine.unflatten(-1, blocks).sum(-1).unflatten(-2, blocks).sum(-2)

    def _pair(self, device: torch.device) -> tuple[Module, Module]:
        if device not in self._pairs:
            pair = self._module(device, True), self._module(device, False)
            height, width = (length * self._pixel_parts for length in self.geometry.shape)
            require_sound(*pair, (1, height, width), device)
            self._pairs[device] = pair
        return self._pairs[device]

    @torch.inference_mode(False)
    def _module(self, device: torch.device, forward: bool) -> Module:
        geometry, module = self.geometry, leap_module(device, forward)
        bins = geometry.bins * self._bin_parts + 2 * MARGIN
        width = geometry.bin_width / self._bin_parts
        rows, columns = (length * self._pixel_parts for length in geometry.shape)
        pixel = geometry.pixel_size / self._pixel_parts
        centre = (bins - 1) / 2 + geometry.offset * self._bin_parts
        module.set_parallelbeam(len(self._degrees), 1, bins, width, width, 0, centre, self._degrees)
        module.set_volume(columns, rows, 1, pixel, width)
        # By default it zeroes whatever lies outside the circle that every view sees.
        module.leapct.set_diameterFOV(2 * pixel * math.hypot(rows, columns))
        return module


def leap_module(device: torch.device, forward: bool) -> Any:
    """A `leaptorch.Projector` with no geometry yet."""
    try:
        import leaptorch
    # Without its compiled library, LEAP's import fails with any of these.
    except (ImportError, OSError, AttributeError) as error:
        raise InputError(
            f"problem.projector=leap needs leaptorch, which cannot be imported ({error}). "
            f"It is not on PyPI: build it from https://github.com/LLNL/LEAP. {WAY_ROUND}"
        ) from None
    on_gpu = device.type == "cuda"
    return leaptorch.Projector(forward, use_gpu=on_gpu, gpu_device=device if on_gpu else None)


def require_sound(
    project: Module, back_project: Module, shape: tuple[int, ...], device: torch.device
) -> None:
    """Refuse a pair that returns nothing, or is not adjoint, for volumes of this shape."""
    generator = torch.Generator().manual_seed(0)
    image = torch.randn(shape, generator=generator).to(device)
    sinogram = each_volume(project, image)
    require(
        0 < norm(sinogram) < math.inf,
        f"problem.projector=leap returns zeros or NaNs for this geometry. {WAY_ROUND}",
    )
    mismatch = abs(dot(image, each_volume(back_project, sinogram)) / dot(sinogram, sinogram) - 1)
    require(
        mismatch <= ADJOINT_TOLERANCE,
        f"problem.projector=leap has a back projection that is {mismatch:.2%} from the adjoint "
        f"for this geometry, which would break the solvers. {WAY_ROUND}",
    )


def _parts(pixel_in_bins: float) -> tuple[int, int]:
    """The fewest parts of a bin, and of a pixel's side, that suit LEAP."""
    bin_parts = pixel_parts = 1
    while not _NARROWEST <= (width := pixel_in_bins * bin_parts / pixel_parts) <= _WIDEST:
        bin_parts += width < _NARROWEST
        pixel_parts += width > _WIDEST
    return bin_parts, pixel_parts


def each_volume(module: Module, volumes: Tensor) -> Tensor:
    """LEAP reads raw float32 memory, and returns a buffer that its next call overwrites."""
    inputs = volumes.detach().reshape(-1, 1, *volumes.shape[-3:]).float().contiguous()
    inputs = inputs if inputs.is_cuda else inputs.cpu()
    results = torch.cat([module(volume).clone() for volume in inputs]).to(volumes)
    return results.view(*volumes.shape[:-3], *results.shape[1:])
