"""The projector for large parallel-beam slices: a view's spectrum is a line of the image's.

It gives the strip integrals less their aliasing, at a cost that hardly grows with the views.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.planes import PlaneMaps, PlaneProjector
from lpn_pipeline.ct.operators.symmetries import shadow_steps

#: finufft's tolerance, which it cannot meet in float32 unless it grows with the image's side.
TOLERANCE, TOLERANCE_PER_PIXEL = 2e-4, 1e-7
#: A view is periodic here, so its shadow ends this many bins before it would reach the detector.
CLEARANCE = 16


class FourierProjector(PlaneProjector):
    def __init__(self, geometry: Geometry) -> None:
        from scipy.fft import next_fast_len

        super().__init__(geometry)
        shadow = geometry.shadow_of(geometry.pixel_size * math.hypot(*geometry.shape) / 2)
        reach = geometry.bins / 2 + abs(geometry.offset)
        self._length = next_fast_len(math.ceil(max(shadow, reach) + reach) + CLEARANCE, real=True)
        per_bin = np.fft.rfftfreq(self._length)
        steps = shadow_steps(geometry, np.array(geometry.degrees, float))
        across, down = steps.T[..., None] * per_bin  # cycles per column and per row

        # finufft counts pixels from the one at or after the middle.
        down_shift, across_shift = (side // 2 - (side - 1) / 2 for side in geometry.shape)
        turns = per_bin * geometry.positions()[0] - across * across_shift - down * down_shift
        blur = np.sinc(across) * np.sinc(down) * np.sinc(per_bin)  # a pixel's sides, and a bin
        scale = geometry.pixel_size**2 / geometry.bin_width
        self._factors = (scale * blur * np.exp(2j * np.pi * turns)).astype(np.complex64)
        self._points = [(2 * np.pi * (c - c.round())).astype(np.float32) for c in (down, across)]
        # Each frequency but 0 and the highest also stands for its negative.
        self._counts = np.where((per_bin == 0) | (per_bin == 0.5), 1, 2).astype(np.float32)
        self._options: dict[str, Any] = {
            "eps": max(TOLERANCE, TOLERANCE_PER_PIXEL * max(geometry.shape)),
            "upsampfac": 1.25,
            "nthreads": 1,  # more would add up in an order that differs from run to run
        }
        rays = len(geometry.degrees), geometry.bins
        self.maps = PlaneMaps(self._project, self._back_project, geometry.shape, rays)

    def _project(self, image: Tensor) -> Tensor:
        import finufft

        pixels = torch.complex(image, torch.zeros_like(image)).contiguous().numpy()
        down, across = self._points_like(pixels)
        lines = finufft.nufft2d2(down, across, pixels, isign=-1, **self._options)
        spectra = torch.from_numpy(lines.reshape(self._factors.shape) * self._factors)
        return torch.fft.irfft(spectra, self._length)[:, : self.geometry.bins]

    def _back_project(self, sinogram: Tensor) -> Tensor:
        import finufft

        spectra = torch.fft.rfft(sinogram, self._length, norm="forward").resolve_conj().numpy()
        lines = (spectra * self._counts * self._factors.conj()).ravel()
        down, across = self._points_like(lines)
        pixels = finufft.nufft2d1(down, across, lines, self.geometry.shape, **self._options)
        return torch.from_numpy(pixels.real)

    def _points_like(self, values: np.ndarray) -> list[np.ndarray]:
        return [points.ravel().astype(values.real.dtype, copy=False) for points in self._points]
