"""The automatic weight w = k / (strength · noise_std²) of the data against the prior.

The model stores k as a function of two things that can be measured of any problem.
"""

import math

import torch
from torch import Tensor

from lpn_pipeline.solvers.fidelity import DataTerm
from lpn_pipeline.solvers.interfaces import TrainedPrior
from lpn_pipeline.tensors import dot, dots, real_vector

#: The frequency of the detail that the prior affects most, in cycles per pixel.
DETAIL_FREQUENCY = 0.15
TYPICAL_NOISE = 0.02
TYPICAL_COVERAGE = 0.3


def automatic_weight(
    prior: TrainedPrior, fidelity: DataTerm, noise_std: float, strength: float
) -> float:
    return prior.weight_factor(descriptors(fidelity, noise_std)).item() / (strength * noise_std**2)


def descriptors(fidelity: DataTerm, noise_std: float) -> Tensor:
    """1, the logarithms of the noise per pixel and of the coverage, and their product.

    Both come from A*A's response to fine-grained noise. The coverage is 1 where all fine detail
    is measured equally well, and about 1/R at an acceleration of R. Weights are left out,
    or the few rays through air would pass for the whole scan.
    """
    plain, weighting = fidelity.unweighted
    gain, coverage = plain.measured(_gain_and_coverage)
    noise_std *= weighting.variance**0.5 if weighting else 1
    # Past these limits a fitted law would only be extrapolating.
    level = min(max(math.log(noise_std / gain**0.5 / TYPICAL_NOISE), -3.0), 3.5)
    cover = min(max(math.log(coverage / TYPICAL_COVERAGE), -2.5), 1.0)
    return torch.tensor([1, level, cover, level * cover])


def _gain_and_coverage(fidelity: DataTerm) -> tuple[float, float]:
    probe = _band_passed(fidelity.white_noise())
    response = fidelity.normal(probe)
    if probe.ndim > 3 and probe.shape[1] > 1:
        # A second set of coil maps is zero nearly everywhere, and would halve both.
        best = max(range(probe.shape[1]), key=lambda n: dot(probe[:, n], response[:, n]))
        probe, response = probe[:, best], response[:, best]
    given, kept, returned = dots((probe, probe), (probe, response), (response, response))
    tiny = math.ulp(0) ** 0.25
    gain = max(kept / max(given, tiny), tiny)
    return gain, max(gain * kept / max(returned, tiny), tiny)


def _band_passed(image: Tensor) -> Tensor:
    rows, columns = (torch.fft.fftfreq(n, device=image.device) for n in image.shape[-2:])
    squared = (rows[:, None] ** 2 + columns**2) / DETAIL_FREQUENCY**2
    passed = torch.fft.ifft2(torch.fft.fft2(image) * squared**2 * torch.exp(-2 * squared))
    return passed if image.is_complex() else passed.real.contiguous()


def estimate_noise_std(measurement: Tensor) -> float:
    """A rough level for data of unknown origin: the median size of its second differences."""
    values = real_vector(measurement[measurement != 0].diff(n=2))
    level = values.abs().median().item() / (0.6745 * 6**0.5) if len(values) else 0.0
    return max(level, 1e-4 * measurement.abs().max().item()) or 1.0
