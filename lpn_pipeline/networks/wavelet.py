"""The baseline of compressed sensing: the ℓ1 norm of wavelet details, as the envelope of an LPN."""

import math
from typing import NoReturn

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.networks.energy import EPSILON
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.tensors import squared_magnitude, widest

#: Shifts of the grid, whose mean hides its blocks. Each has a corner of the image as its origin.
SHIFTS = ((0, 0), (1, 3), (2, 5), (7, 6))
#: Each coarser level counts this much less. Its details are larger, and less sparse.
LEVEL_FACTOR = 0.5


class WaveletSparsity(LPN):
    """g = mean over shifts of Σ √(|Wx|² + δ²) / L + ε/2 ‖x‖², with an orthogonal W of PyWavelets.

    The sum is over the details of every level, and its Hessian is at most 1/δ.
    """

    #: Near the best weight, from which calibration starts.
    first_weight_law = (-2.8, 0.0, 0.0, 0.0)

    def __init__(
        self, wavelet: str = "haar", levels: int = 3, delta: float = 0.002, alpha: float = 0.05
    ) -> None:
        import pywt

        super().__init__(alpha, wavelet=wavelet, levels=levels, delta=delta)
        require(
            wavelet in pywt.wavelist(kind="discrete") and pywt.Wavelet(wavelet).orthogonal,
            f"architecture.wavelet={wavelet} is not an orthogonal wavelet. Use one such as db4.",
        )
        require(
            levels >= 1 and delta > 0,
            f"architecture.levels={levels} with architecture.delta={delta} is out of range. "
            "Use at least one level, and a positive delta.",
        )
        self.wavelet, self.levels, self.delta = wavelet, levels, delta
        self._bound = 1 / delta / (1 - alpha - EPSILON)

    def evaluate_planes(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        images = planes.numpy(force=True)
        values, gradient = np.zeros(len(images)), np.zeros_like(images)
        levels = min(self.levels, int(math.log2(min(images.shape[-2:]))))
        # W is orthogonal only on sides that it can halve, so each shift leaves out a margin.
        height, width = (side >> levels << levels for side in images.shape[-2:])
        for corner, shift in enumerate(SHIFTS):
            rows = slice(-height, None) if corner // 2 else slice(height)
            columns = slice(-width, None) if corner % 2 else slice(width)
            value, slope = self._sparsity(
                np.roll(images[..., rows, columns], shift, (2, 3)), levels
            )
            values += value
            gradient[..., rows, columns] += np.roll(slope, np.negative(shift), (2, 3))
        scale = 1 / (len(SHIFTS) * self._bound)
        squares = squared_magnitude(planes).sum((1, 2, 3), dtype=widest(planes))
        return (
            torch.from_numpy(scale * values).to(squares.dtype).to(planes.device)
            + EPSILON / 2 * squares,
            torch.from_numpy(scale * gradient).to(planes) + EPSILON * planes,
        )

    evaluate_complex_planes = evaluate_planes

    def _sparsity(self, images: np.ndarray, levels: int) -> tuple[np.ndarray, np.ndarray]:
        """The smoothed ℓ1 norm of each image's details over so many levels, and its gradient."""
        import pywt

        if not levels:
            return np.zeros(len(images)), np.zeros_like(images)
        coarse, bands = pywt.dwt2(images, self.wavelet, "periodization")
        details = np.stack(bands)
        lengths = np.sqrt(np.abs(details) ** 2 + self.delta**2)
        value, slope = (LEVEL_FACTOR * part for part in self._sparsity(coarse, levels - 1))
        return (
            value + (lengths - self.delta).sum((0, 2, 3, 4), dtype=np.float64),
            pywt.idwt2((slope, tuple(details / lengths)), self.wavelet, "periodization"),
        )

    def gradient_map(self) -> NoReturn:
        raise InputError(
            "The wavelet prior has only its weight to fit. Use steps=0 calibration_images=2."
        )

    def normaliser(self) -> Tensor:
        return self.weight_law.new_tensor(self._bound)

    def growth(self) -> float:
        return 1 - EPSILON
