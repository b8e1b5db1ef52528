"""Multi-coil Cartesian MRI: A x = M F (S_c x)."""

from collections.abc import Callable
from functools import cached_property, reduce

import torch
from torch import Tensor

from lpn_pipeline.operators.base import LinearOperator
from lpn_pipeline.tensors import is_plain

_PLANE = (-2, -1)
# What stays in a core's own cache, and in the shared one.
_CACHED_VALUES = 2**16
_CACHED_MATRIX_VALUES = 2**22


def centred_fft(image: Tensor) -> Tensor:
    shifted = torch.fft.ifftshift(image, _PLANE)
    return torch.fft.fftshift(torch.fft.fft2(shifted, norm="ortho"), _PLANE)


def centred_ifft(kspace: Tensor) -> Tensor:
    shifted = torch.fft.ifftshift(kspace, _PLANE)
    return torch.fft.fftshift(torch.fft.ifft2(shifted, norm="ortho"), _PLANE)


def root_sum_of_squares(images: Tensor) -> Tensor:
    return torch.linalg.vector_norm(images, dim=-3)


def centre_crop(image: Tensor, shape: tuple[int, int]) -> Tensor:
    """fastMRI's crop. An axis that is already shorter stays as it is."""
    top, left = (
        max(have - want, 0) // 2 for have, want in zip(image.shape[-2:], shape, strict=True)
    )
    return image[..., top : top + shape[0], left : left + shape[1]]


class MultiCoilMRI(LinearOperator):
    """Maps images (batch, sets, height, width) to centred k-space (batch, coils, height, width).

    `maps` is (coils, height, width), or (sets, coils, height, width) where the anatomy wraps.
    `mask` is (width,) for whole columns, or (height, width).
    """

    def __init__(self, maps: Tensor, mask: Tensor, real: bool = True) -> None:
        self.maps = (maps if maps.ndim == 4 else maps[None]).contiguous()
        self.mask = mask.to(maps.device, maps.real.dtype)
        self.real = real
        self._conjugate_maps = self.maps.conj().resolve_conj()
        self._normal_mask = torch.fft.ifftshift(self.mask.square()).to(maps.dtype)
        self._groups = groups_of_coils(self.maps, _CACHED_VALUES)

    def forward(self, image: Tensor) -> Tensor:
        parts = (coil_images(image, self.maps[:, coils]) for coils in self._groups)
        return torch.cat([self.mask * centred_fft(part) for part in parts], -3)

    def adjoint(self, measurement: Tensor) -> Tensor:
        def part(coils: slice) -> Tensor:
            images = centred_ifft(self.mask * measurement[..., coils, :, :])
            return combined(images, self._conjugate_maps[:, coils], self.real)

        fits = measurement.shape[-3] == self.maps.shape[1]  # if not, torch broadcasts or refuses
        return reduce(torch.add, map(part, self._groups if fits else [slice(None)]))

    def normal(self, image: Tensor) -> Tensor:
        if self.mask.ndim > 1:
            return self._normal_of_rows(image, slice(None))
        # With whole columns sampled, rows are independent.
        sets, coils, height, width = self.maps.shape
        if self.real and sets == 1 and height * width**2 <= _CACHED_MATRIX_VALUES:
            rows = image.reshape(-1, height, width).transpose(0, 1)
            return (rows @ self._row_matrices).transpose(0, 1).reshape(image.shape)
        # The kernel checks no bounds.
        fits = image.shape[1:] == (sets, height, width) and self.mask.shape == (width,)
        if fits and is_plain(image) and self._fused:
            result = self._fused(image)
            return (result.real if self.real else result).contiguous()
        step = max(_CACHED_VALUES // (coils * width), 1) if image.is_cpu else height
        bands = (slice(top, top + step) for top in range(0, height, step))
        return torch.cat([self._normal_of_rows(image, rows) for rows in bands], -2)

    @cached_property
    def _fused(self) -> Callable[[Tensor], Tensor] | None:
        from lpn_pipeline.mri.operators.row_kernel import RowNormal, radices_of

        suits = is_plain(self.maps) and is_plain(self.mask) and radices_of(len(self.mask))
        return RowNormal(self.maps, self._normal_mask.real) if suits else None

    @cached_property
    def _row_matrices(self) -> Tensor:
        """A*A of each row of a real image, written out."""
        index = torch.arange(len(self.mask), device=self.mask.device)
        aliasing = torch.fft.ifft(self._normal_mask)[index[:, None] - index]
        by_row = self.maps[0].transpose(0, 1)
        return (by_row.mH @ by_row * aliasing).real.contiguous()

    def _normal_of_rows(self, image: Tensor, rows: slice) -> Tensor:
        # F*MF is a convolution, which the centring shifts do not change.
        axes = _PLANE[-self.mask.ndim :]
        kspace = torch.fft.fftn(coil_images(image[..., rows, :], self.maps[..., rows, :]), dim=axes)
        aliased = torch.fft.ifftn(kspace * self._normal_mask, dim=axes)
        return combined(aliased, self._conjugate_maps[..., rows, :], self.real)


def groups_of_coils(maps: Tensor, cached_pixels: int) -> list[slice]:
    """On the CPU, as many coils at a time as stay in the cache. Elsewhere, all at once."""
    _, coils, height, width = maps.shape
    step = max(cached_pixels // (height * width), 1) if maps.is_cpu else coils
    return [slice(first, first + step) for first in range(0, coils, step)]


def combined(images: Tensor, conjugate_maps: Tensor, real: bool) -> Tensor:
    """The adjoint of `coil_images`."""
    image = (conjugate_maps * images.unsqueeze(-4)).sum(-3)
    return (image.real if real else image).contiguous()


def coil_images(image: Tensor, maps: Tensor) -> Tensor:
    by_set = maps * image.to(torch.promote_types(image.dtype, maps.dtype)).unsqueeze(-3)
    return by_set.sum(-4) if len(maps) > 1 else by_set.squeeze(-4)
