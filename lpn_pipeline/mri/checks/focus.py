"""Off-resonance, which blurs a spiral's image and leaves data that the coil maps still explain."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.non_cartesian import NonCartesianSlice
from lpn_pipeline.mri.operators.cartesian import coil_images, combined
from lpn_pipeline.mri.operators.trajectories import is_radial
from lpn_pipeline.mri.survey.least_squares import conjugate_gradients
from lpn_pipeline.mri.survey.sampling import Region
from lpn_pipeline.scans.findings import Finding

#: The frequencies that are tried, in cycles over one readout. The first is none.
_CYCLES = (0, *(sign * n for n in (0.25, 0.5, 0.75, 1, 1.5, 2, 3) for sign in (1, -1)))
#: Along each side of the object. The field is taken as even within a block.
_BLOCKS = 4
#: In cycles per pixel. Finer structure is detail.
_COARSE = 0.07
#: Of the coarse image's peak. The object is brighter.
_LIT = 0.15
_STEPS = 15


def off_resonance(planned: NonCartesianSlice) -> list[Finding]:
    """In focus, detail has the phase of its surroundings (Noll et al. 1992).

    So a scan is off resonance where demodulating it brings more of its detail into phase.
    """
    if is_radial(planned.points):
        return []
    spectrum = torch.fft.fft2(_least_squares_image(planned).cpu())
    rows, columns = map(torch.fft.fftfreq, spectrum.shape)
    radius = torch.hypot(rows[:, None], columns)
    time, window = _time_at(radius, planned), torch.exp(-((radius / _COARSE) ** 2))
    spectra = (spectrum * torch.exp(2j * math.pi * cycles * time) for cycles in _CYCLES)
    box = _bounding_box(torch.fft.ifft2(spectrum * window).abs())
    in_phase, energy = torch.stack([_detail_by_block(each, window, box) for each in spectra], 1)
    shares = in_phase / energy.clamp(min=1e-30)
    gain = ((shares.amax(0) - shares[0]) @ energy[0] / energy[0].sum()).item()
    advice = (
        "The image comes into better focus at other frequencies, so off-resonance has blurred it. "
        "That is not corrected here. Shim, shorten the readout, or correct the samples with a "
        "field map first."
    )
    return [Finding("off_resonance", advice, gain, limits.REFOCUSED)] * (gain > limits.REFOCUSED)


def _least_squares_image(planned: NonCartesianSlice) -> Tensor:
    """The aliasing of a gridded one would pass for detail."""
    maps, nufft = planned.maps[0], planned.nufft

    def normal(image: Tensor) -> Tensor:
        blurred = nufft.convolve(coil_images(image, maps), compensated=True)
        return combined(blurred, maps.conj(), real=False)

    return conjugate_gradients(normal, planned.operator.start(planned.samples[None]), _STEPS)[0, 0]


def _time_at(radius: Tensor, planned: NonCartesianSlice) -> Tensor:
    """How long before or after the centre each radius is sampled, as a share of the readout."""
    along = planned.radius.mean(0).numpy(force=True)
    time, order = abs(np.arange(len(along)) - along.argmin()) / len(along), along.argsort()
    return torch.tensor(np.interp(radius.numpy(), along[order], time[order])).to(radius)


def _bounding_box(image: Tensor) -> Region:
    lit = (image > _LIT * image.max()).nonzero()
    rows, columns = (slice(int(places.min()), int(places.max()) + 1) for places in lit.T)
    return rows, columns


def _detail_by_block(spectrum: Tensor, window: Tensor, box: Region) -> Tensor:
    """The detail's energy in phase less that out of phase, and all of it. Air counts for little."""
    coarse, detail = torch.fft.ifft2(torch.stack([window, 1 - window]) * spectrum)[:, *box]
    squares = coarse.abs() * (detail * coarse.sgn().conj()).square()
    parts = torch.stack([squares.real, squares.abs()])
    return functional.adaptive_avg_pool2d(parts, _BLOCKS).flatten(1)
