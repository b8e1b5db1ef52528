"""The basis in which the Hessians of the data term and of the prior are both nearly diagonal."""

import math

import torch
from torch import Tensor

from lpn_pipeline.solvers.fidelity import DataTerm
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.tensors import along_depth, convolved


class Basis:
    """Fourier's waves in each plane. Across a volume's slices, the prior's modes, or cosines."""

    def __init__(self, prior: Prior, fidelity: DataTerm) -> None:
        self._modes, spectrum = prior.modes, fidelity.spectrum
        if spectrum.ndim == 3:
            if self._modes is None:
                self._modes = _cosines(len(spectrum)).to(spectrum)
            shares = torch.fft.fft(self._modes, norm="ortho").abs().square()
            spectrum = along_depth(shares, spectrum)
        #: Of A*A, for each element of the basis.
        self.data_spectrum = spectrum

    def filtered(self, image: Tensor, gain: Tensor) -> Tensor:
        """Multiply each element by its gain. Of a real image, only those of `rfft2` are read."""
        gain = gain if image.is_complex() else gain[..., : image.shape[-1] // 2 + 1]
        if self._modes is None:
            return convolved(image, gain)
        return along_depth(self._modes.T, convolved(along_depth(self._modes, image), gain))


def _cosines(count: int) -> Tensor:
    """The rows of the orthonormal DCT-II."""
    order = torch.arange(count)
    waves = torch.cos(order[:, None] * (order + 0.5) * math.pi / count)
    return waves / waves.norm(dim=1, keepdim=True)
