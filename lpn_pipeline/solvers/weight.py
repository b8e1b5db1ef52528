"""The automatic weight w = k / (strength · noise_std²) of the data against the prior.

The model stores k as a function of two things that can be measured of any problem.
"""

import math

import torch
from torch import Tensor

from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.tensors import dot, real_vector

TYPICAL_NOISE = 0.02
TYPICAL_COVERAGE = 0.3


def automatic_weight(prior: Prior, fidelity: Fidelity, noise_std: float, strength: float) -> float:
    return prior.weight_factor(descriptors(fidelity, noise_std)).item() / (strength * noise_std**2)


def descriptors(fidelity: Fidelity, noise_std: float) -> Tensor:
    """1, the logarithms of the noise per pixel and of the coverage, and their product.

    Both come from A*A's response to fine-grained noise. The coverage is 1 where all fine detail
    is measured equally well, and about 1/R at an acceleration of R.
    """
    noise = fidelity.white_noise()
    probe = 4 * noise - sum(noise.roll(shift, axis) for shift in (-1, 1) for axis in (-2, -1))
    response = fidelity.normal(probe)
    tiny = math.ulp(0) ** 0.25
    gain = max(dot(probe, response) / max(dot(probe, probe), tiny), tiny)
    coverage = max(gain * dot(probe, response) / max(dot(response, response), tiny), tiny)
    # Past these limits a fitted law would only be extrapolating.
    level = min(max(math.log(noise_std / gain**0.5 / TYPICAL_NOISE), -3.0), 3.5)
    cover = min(max(math.log(coverage / TYPICAL_COVERAGE), -2.5), 1.0)
    return torch.tensor([1, level, cover, level * cover])


def estimate_noise_std(measurement: Tensor) -> float:
    """A rough level for data of unknown origin: the median size of its second differences."""
    values = real_vector(measurement[measurement != 0].diff(n=2))
    level = values.abs().median().item() / (0.6745 * 6**0.5) if len(values) else 0.0
    return max(level, 1e-4 * measurement.abs().max().item()) or 1.0
