"""The projector for any device: a sparse matrix, applied to symmetric copies of the image."""

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from lpn_pipeline.console import caught_warnings
from lpn_pipeline.ct.operators import strip_integrals
from lpn_pipeline.ct.operators.base import Projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.symmetries import fold, shadow_steps, turn, turn_back


class SparseProjector(Projector):
    """Keeps the matrix and its transpose as CSR, on the device of the images."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        degrees, symmetries = fold(geometry)
        if len(set(degrees)) > len(degrees) / 1.5:  # too few views coincide to pay for the copies
            degrees, symmetries = np.array(geometry.degrees, float), np.zeros_like(symmetries)
        bases, base_of = np.unique(degrees, return_inverse=True)
        self.symmetries, copy_of = np.unique(symmetries, return_inverse=True)
        self.slot_of_view = torch.from_numpy(base_of * len(self.symmetries) + copy_of)
        self.views = shadow_steps(geometry, bases)
        self.axis = geometry.bins / 2 + geometry.offset
        self.scale = geometry.pixel_size**2 / geometry.bin_width
        self._matrices: dict[tuple[torch.device, torch.dtype], tuple[Tensor, Tensor]] = {}

    def stored_bytes(self) -> float:
        entries = np.prod(self.geometry.shape) * (1 + np.abs(self.views).sum(1)).sum()
        return float(2 * 8 * entries)

    def forward(self, image: Tensor) -> Tensor:
        batch, bins = image.shape[:-2], self.geometry.bins
        planes = image.reshape(-1, *self.geometry.shape)
        copies = torch.stack([turn(planes, symmetry) for symmetry in self.symmetries])
        rays = self._matrices_like(image)[0] @ copies.flatten(0, 1).flatten(1).T.contiguous()
        slots = rays.view(len(self.views), bins, -1, len(planes)).permute(3, 0, 2, 1).flatten(1, 2)
        sinogram = slots.index_select(1, self.slot_of_view.to(image.device))
        return self.scale * sinogram.view(*batch, -1, bins)

    def adjoint(self, measurement: Tensor) -> Tensor:
        batch, bins, shape = measurement.shape[:-2], self.geometry.bins, self.geometry.shape
        sinograms = self.scale * measurement.reshape(-1, *measurement.shape[-2:])
        slots = sinograms.new_zeros(len(sinograms), len(self.views) * len(self.symmetries), bins)
        slots.index_add_(1, self.slot_of_view.to(slots.device), sinograms)
        rays = slots.view(len(sinograms), len(self.views), -1, bins).permute(1, 3, 2, 0)
        images = self._matrices_like(rays)[1] @ rays.flatten(2).flatten(0, 1).contiguous()
        copies = images.T.contiguous().view(len(self.symmetries), -1, *shape)
        total = sum(map(turn_back, copies, self.symmetries), copies.new_zeros(()))
        return total.reshape(*batch, *shape)

    def _matrices_like(self, like: Tensor) -> tuple[Tensor, Tensor]:
        key = like.device, like.dtype
        if key not in self._matrices:
            shape, bins = self.geometry.shape, self.geometry.bins
            arrays = strip_integrals.matrix_by_pixel(shape, self.views, self.axis, bins)
            back = sparse.csr_array(arrays, (shape[0] * shape[1], len(self.views) * bins))
            self._matrices[key] = _to_torch(back.T.tocsr(), like), _to_torch(back, like)
        return self._matrices[key]


@torch.inference_mode(False)
def _to_torch(matrix: sparse.csr_array, like: Tensor) -> Tensor:
    rows, columns, values = map(torch.from_numpy, (matrix.indptr, matrix.indices, matrix.data))
    with caught_warnings():  # "CSR support is in beta"
        tensor = torch.sparse_csr_tensor(
            rows, columns, values, matrix.shape, check_invariants=False
        )
        return tensor.to(like)
