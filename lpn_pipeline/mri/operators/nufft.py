"""The Fourier transform of an image at points off the grid, through finufft."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

_EXACT, _ROUGH = 1e-7, 1e-3
_DENSITY_STEPS = 8


class Nufft:
    """From (…, height, width) to (…, shots, samples). On the grid it equals `centred_fft`.

    `trajectory` is (shots, samples, 2) in cycles per pixel: down the rows, then along them.
    finufft works on the CPU, but `convolve`, which is all that an iteration needs, does not use it.
    """

    def __init__(self, trajectory: Tensor, shape: tuple[int, int]) -> None:
        from scipy.fft import next_fast_len

        self.trajectory, self.shape = trajectory.cpu().double(), shape
        self._radians = (2 * math.pi * self.trajectory).flatten(0, -2).T.contiguous().numpy()
        self._doubled = tuple(2 * next_fast_len(n, real=True) for n in shape)
        self._kernels: dict[tuple[torch.device, torch.dtype, bool], Tensor] = {}

    def forward(self, images: Tensor) -> Tensor:
        samples = self._sample(_stacked(images, self.shape), _EXACT) / math.prod(self.shape) ** 0.5
        return _like(images, samples).reshape(*images.shape[:-2], *self.trajectory.shape[:2])

    def adjoint(self, samples: Tensor) -> Tensor:
        stack = _stacked(samples, self._radians.shape[1:])
        images = self._sum(stack, self.shape, _EXACT) / math.prod(self.shape) ** 0.5
        return _like(samples, images).reshape(*samples.shape[:-2], *self.shape)

    def convolve(self, images: Tensor, compensated: bool = False) -> Tensor:
        """`adjoint(forward(images))`, as a Toeplitz matrix: by FFTs of twice the size.

        If `compensated`, the samples are multiplied by the density weights in between.
        """
        (height, width), place = self.shape, (images.device, images.dtype, compensated)
        if place not in self._kernels:
            self._kernels[place] = self._kernel(compensated).to(images.dtype).to(images.device)
        spectrum = torch.fft.fft2(images, self._doubled) * self._kernels[place]
        return torch.fft.ifft2(spectrum)[..., :height, :width]

    @cached_property
    def density_weights(self) -> Tensor:
        """The area that each sample covers, in cells of the grid (Pipe and Menon 1999).

        The kernel is sinc², so a lone sample gets 1, and gaps are left empty.
        """
        rows, columns = (
            (1 - abs(np.arange(wide) - wide // 2) / n).clip(0)
            for n, wide in zip(self.shape, self._doubled, strict=True)
        )
        triangle = np.outer(rows, columns) / math.prod(self.shape)
        weights = np.ones((1, self._radians.shape[1]), np.complex128)
        for _ in range(_DENSITY_STEPS):
            spread = triangle * self._sum(weights, self._doubled, _ROUGH)
            weights = weights / abs(self._sample(spread, _ROUGH))
        return torch.from_numpy(weights.real).float().reshape(self.trajectory.shape[:2])

    def _kernel(self, compensated: bool) -> Tensor:
        weights = self.density_weights if compensated else torch.ones(self.trajectory.shape[:2])
        stack = _stacked(weights, self._radians.shape[1:])
        response = torch.from_numpy(self._sum(stack, self._doubled, _EXACT)[0])
        return torch.fft.fft2(torch.fft.ifftshift(response)).real / math.prod(self.shape)

    def _sample(self, images: np.ndarray, tolerance: float) -> np.ndarray:
        from finufft import nufft2d2

        rows, columns = self._radians
        return nufft2d2(rows, columns, images, isign=-1, **_options(tolerance))

    def _sum(self, samples: np.ndarray, shape: tuple[int, ...], tolerance: float) -> np.ndarray:
        from finufft import nufft2d1

        rows, columns = self._radians
        return nufft2d1(rows, columns, samples, shape, isign=1, **_options(tolerance))


def _options(tolerance: float) -> dict[str, Any]:
    # Undersampled scans have few points for their grid, so a wide kernel on a small grid wins.
    return {"eps": tolerance, "upsampfac": 1.25, "nthreads": torch.get_num_threads()}


def _stacked(values: Tensor, shape: tuple[int, ...]) -> np.ndarray:
    return np.ascontiguousarray(values.numpy(force=True), np.complex128).reshape(-1, *shape)


def _like(like: Tensor, values: np.ndarray) -> Tensor:
    return torch.from_numpy(values).to(like.dtype).to(like.device)
