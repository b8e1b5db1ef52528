"""Whitening (Pruessmann et al. 2001) and compression (Buehrer et al. 2007) of the coils."""

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.operators.cartesian import root_sum_of_squares


class VirtualCoils:
    """Mixtures of the coils with white noise, which hold as much of the signal as so few can.

    With no covariance and no count, they are the real coils.
    """

    def __init__(self, kspace: Tensor, covariance: np.ndarray | None, count: int | None) -> None:
        self._matrix = self._inverse = None
        #: Their noise level, over the RMS level of the real coils.
        self.noise_gain = 1.0
        if covariance is None and count is None:
            return
        covariance = np.eye(len(kspace)) if covariance is None else covariance
        powers, modes = np.linalg.eigh(covariance / np.diag(covariance).real.mean())
        live = powers > limits.DEAD_CHANNEL * powers[-1]
        powers, modes = powers[live], modes[:, live]
        whiten, colour = (modes / powers**0.5).conj().T, modes * powers**0.5
        samples = kspace.flatten(1)
        signal = (samples @ samples.mH).numpy(force=True).astype(np.complex128)
        energies, components = np.linalg.eigh(whiten @ signal @ whiten.conj().T)
        strongest = components[:, ::-1][:, :count]
        self.noise_gain = float(np.trace(signal).real / energies.sum()) ** 0.5
        self._matrix, self._inverse = (
            torch.from_numpy(matrix).to(kspace.dtype).to(kspace.device)
            for matrix in (
                self.noise_gain * strongest.conj().T @ whiten,
                colour @ strongest / self.noise_gain,
            )
        )

    def mix(self, values: Tensor) -> Tensor:
        """Of k-space or of maps, (…, coils, ·, ·)."""
        return _applied(self._matrix, values)

    def mixed_maps(self, real_maps: Tensor) -> tuple[Tensor, Tensor]:
        """Maps of the same length for the virtual coils, and the real coils' scaled to match."""
        if self._matrix is None:
            return real_maps, real_maps
        maps = self.mix(real_maps)
        gain = root_sum_of_squares(real_maps) / root_sum_of_squares(maps).clamp(min=1e-6)
        return maps * gain[:, None], real_maps * gain[:, None]

    def unmix(self, maps: Tensor) -> Tensor:
        """What the real coils see through the virtual coils' maps."""
        return _applied(self._inverse, maps)


def _applied(matrix: Tensor | None, values: Tensor) -> Tensor:
    if matrix is None:
        return values
    return (matrix @ values.flatten(-2)).unflatten(-1, values.shape[-2:])
