"""The filter of filtered back projection. It depends on the geometry alone, so it is linear."""

import math

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.operators.geometry import WIDEST_FAN, Geometry
from lpn_pipeline.ct.operators.redundancy import is_displaced, ray_weights

#: A view that the detector cuts off is taken to fade away over this share of the detector.
FADING = 0.5


class RampFilter:
    """Weighs the rays, continues each view past the detector's edges, and applies Ram-Lak."""

    def __init__(self, geometry: Geometry) -> None:
        before, after = _added_bins(geometry)
        bins = geometry.bins + before + after
        #: Of the filtered views. They reach past the detector, where the image needs them.
        self.geometry = geometry.widened(before, after)

        truncated = geometry.truncated or geometry.is_fan or bins > geometry.bins
        fading = math.ceil(FADING * geometry.bins) if truncated else 0
        fade = np.cos(np.linspace(0, np.pi / 2, fading + 2)[1:-1]) ** 2
        fades = np.stack([fade[::-1], fade])
        if is_displaced(geometry):  # the opposite views have measured past the short side
            fades[int(geometry.offset > 0)] = 0
        self._fades = torch.from_numpy(fades)
        self._length = 2 ** math.ceil(math.log2(2 * (geometry.bins + fading + max(before, after))))
        self._kept = (torch.arange(bins) + fading - before) % self._length
        self._ramp = torch.from_numpy(_ramp_kernel(self._length, geometry))

        self._before = torch.from_numpy(ray_weights(geometry) * np.cos(geometry.fan_angles()))
        slant = 1 if geometry.is_curved else np.cos(self.geometry.fan_angles()) ** 2
        self._after = torch.from_numpy(slant * np.ones(bins))

    def __call__(self, sinogram: Tensor) -> Tensor:
        views, fades = sinogram * self._before.to(sinogram), self._fades.to(sinogram)
        views = torch.cat([views[..., :1] * fades[0], views, views[..., -1:] * fades[1]], -1)
        spectrum = torch.fft.rfft(views, self._length) * torch.fft.rfft(self._ramp.to(views)).real
        filtered = torch.fft.irfft(spectrum, self._length)
        return filtered.index_select(-1, self._kept.to(views.device)) * self._after.to(views)


def _added_bins(geometry: Geometry) -> tuple[int, int]:
    """The filter spreads a view. A displaced detector, or a wider image, needs what spreads."""
    sides = geometry.sides()
    radius = geometry.pixel_size * max(geometry.shape) / 2
    if radius * geometry.magnification > (sides.max() + 1) * geometry.bin_width:
        reach = max(geometry.shadow_of(radius) - 1, sides.max())
    else:
        reach = sides.max() if is_displaced(geometry) else 0
    before, after = np.maximum(np.floor(reach - sides), 0)
    return int(before), int(after)


def _ramp_kernel(length: int, geometry: Geometry) -> np.ndarray:
    lag = np.fft.fftfreq(length, 1 / length).round()
    odd = lag % 2 == 1
    distance = lag[odd]
    if geometry.is_curved:
        angle = np.minimum(abs(distance) / geometry.focal_bins, 2 * math.radians(WIDEST_FAN))
        distance = distance * np.sin(angle) / angle
    kernel = np.zeros(length)
    kernel[0], kernel[odd] = 0.25, -1 / (math.pi * distance) ** 2
    return kernel
