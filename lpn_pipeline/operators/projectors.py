"""Exact strip-integral projectors, which share their work between symmetric views."""

import warnings
from abc import abstractmethod
from functools import lru_cache

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from lpn_pipeline.errors import InputError
from lpn_pipeline.operators import strip_integrals
from lpn_pipeline.operators.ct import Geometry, ParallelBeam
from lpn_pipeline.threads import match_torch_threads

STORED_LIMIT_BYTES = 2e9


class _FoldedProjector(ParallelBeam):
    """A view at any angle is a view within 0–45° of the image flipped or transposed."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        base_degrees, symmetries = _fold(geometry)
        bases, base_of = np.unique(base_degrees, return_inverse=True)
        self.symmetries, copy_of = np.unique(symmetries, return_inverse=True)
        self.slot_of_view = torch.from_numpy(base_of * len(self.symmetries) + copy_of)
        directions = np.stack([np.cos(np.radians(bases)), np.sin(np.radians(bases))], 1)
        self.views = directions * geometry.pixel_size / geometry.bin_width
        self.axis = geometry.bins / 2 + geometry.offset
        self.scale = geometry.pixel_size**2 / geometry.bin_width

    @abstractmethod
    def _project(self, images: Tensor) -> Tensor:
        """(pixels, copies) to (rays, copies)."""

    @abstractmethod
    def _back_project(self, rays: Tensor) -> Tensor: ...

    def forward(self, image: Tensor) -> Tensor:
        batch, bins = image.shape[:-2], self.geometry.bins
        planes = image.reshape(-1, *self.geometry.shape)
        copies = torch.stack([_turn(planes, symmetry) for symmetry in self.symmetries])
        rays = self._project(copies.flatten(0, 1).flatten(1).T.contiguous())
        slots = rays.view(len(self.views), bins, -1, len(planes)).permute(3, 0, 2, 1).flatten(1, 2)
        sinogram = slots.index_select(1, self.slot_of_view.to(image.device))
        return self.scale * sinogram.view(*batch, -1, bins)

    def adjoint(self, measurement: Tensor) -> Tensor:
        batch, bins, shape = measurement.shape[:-2], self.geometry.bins, self.geometry.shape
        sinograms = self.scale * measurement.reshape(-1, *measurement.shape[-2:])
        slots = sinograms.new_zeros(len(sinograms), len(self.views) * len(self.symmetries), bins)
        slots.index_add_(1, self.slot_of_view.to(slots.device), sinograms)
        rays = slots.view(len(sinograms), len(self.views), -1, bins).permute(1, 3, 2, 0)
        images = self._back_project(rays.reshape(len(self.views) * bins, -1).contiguous())
        copies = images.T.contiguous().view(len(self.symmetries), -1, *shape)
        total = sum(map(_turn_back, copies, self.symmetries), copies.new_zeros(()))
        return total.reshape(*batch, *shape)


class StoredProjector(_FoldedProjector):
    """Keeps the matrix and its transpose as CSR, on the device of the images."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        self._matrices: dict[tuple[torch.device, torch.dtype], tuple[Tensor, Tensor]] = {}

    def stored_bytes(self) -> float:
        entries = np.prod(self.geometry.shape) * (1 + np.abs(self.views).sum(1)).sum()
        return float(2 * 8 * entries)

    def _project(self, images: Tensor) -> Tensor:
        return self._matrices_like(images)[0] @ images

    def _back_project(self, rays: Tensor) -> Tensor:
        return self._matrices_like(rays)[1] @ rays

    def _matrices_like(self, like: Tensor) -> tuple[Tensor, Tensor]:
        key = like.device, like.dtype
        if key not in self._matrices:
            shape, bins = self.geometry.shape, self.geometry.bins
            arrays = strip_integrals.matrix_by_pixel(shape, self.views, self.axis, bins)
            back = sparse.csr_array(arrays, (shape[0] * shape[1], len(self.views) * bins))
            self._matrices[key] = _to_torch(back.T.tocsr(), like), _to_torch(back, like)
        return self._matrices[key]


class MatrixFreeProjector(_FoldedProjector):
    """Computes the same weights as it goes, on the CPU."""

    def _project(self, images: Tensor) -> Tensor:
        match_torch_threads()
        shape, bins = self.geometry.shape, self.geometry.bins
        rays = strip_integrals.project(images.numpy(force=True), shape, self.views, self.axis, bins)
        return torch.from_numpy(rays).flatten(0, 1).to(images.device)

    def _back_project(self, rays: Tensor) -> Tensor:
        match_torch_threads()
        profiles = rays.numpy(force=True).reshape(len(self.views), self.geometry.bins, -1)
        images = strip_integrals.back_project(profiles, self.geometry.shape, self.views, self.axis)
        return torch.from_numpy(images).to(rays.device)


def parallel_beam(shape: tuple[int, int], angles: int, bins: int = 400) -> ParallelBeam:
    """The paper's geometry: views over 180°, and a detector that spans the image's diagonal."""
    return make_projector(Geometry.of_paper((shape[0], shape[1]), angles, bins))


@lru_cache(maxsize=2)
def make_projector(geometry: Geometry, projector: str = "auto") -> ParallelBeam:
    """`auto` stores the matrix where it fits in `STORED_LIMIT_BYTES`."""
    match projector:
        case "auto":
            stored = StoredProjector(geometry)
            fits = stored.stored_bytes() <= STORED_LIMIT_BYTES
            return stored if fits else MatrixFreeProjector(geometry)
        case "sparse":
            return StoredProjector(geometry)
        case "matrix_free":
            return MatrixFreeProjector(geometry)
        case "leap":
            from lpn_pipeline.operators.leap import LeapProjector

            return LeapProjector(geometry)
    raise InputError(
        f"problem.projector={projector} is unknown. Use auto, sparse, matrix_free or leap."
    )


def _fold(geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Each view's base angle and symmetry. Bits: flip columns, flip rows, then transpose."""
    degrees = np.array(geometry.degrees, dtype=float)
    cos, sin = np.cos(np.radians(degrees)).round(12), np.sin(np.radians(degrees)).round(12)
    base = np.degrees(np.arctan2(abs(sin), abs(cos)))
    transposed = (base > 45) & (geometry.shape[0] == geometry.shape[1])
    base = np.where(transposed, 90 - base, base).round(4)
    if len(set(base)) > len(degrees) / 1.5:  # too few views coincide to pay for the copies
        return degrees, np.zeros(len(degrees), int)
    return base, (cos < 0) + 2 * (sin < 0) + 4 * transposed


def _flipped(image: Tensor, symmetry: int) -> Tensor:
    axes = [axis for axis, bit in ((-1, 1), (-2, 2)) if symmetry & bit]
    return image.flip(axes) if axes else image


def _turn(image: Tensor, symmetry: int) -> Tensor:
    return _flipped(image, symmetry).mT if symmetry & 4 else _flipped(image, symmetry)


def _turn_back(image: Tensor, symmetry: int) -> Tensor:
    return _flipped(image.mT if symmetry & 4 else image, symmetry)


@torch.inference_mode(False)
def _to_torch(matrix: sparse.csr_array, like: Tensor) -> Tensor:
    arrays = map(torch.from_numpy, (matrix.indptr, matrix.indices, matrix.data))
    with warnings.catch_warnings(action="ignore"):  # "CSR support is in beta"
        return torch.sparse_csr_tensor(*arrays, matrix.shape, check_invariants=False).to(like)
