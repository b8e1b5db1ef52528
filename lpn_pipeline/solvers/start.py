"""Where `envelope` begins. Its theorem allows any start, and a prior that is not convex minds."""

from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.solvers.spectra import Basis
from lpn_pipeline.solvers.weight import descriptors

#: The automatic weight's level of noise, from which a prior takes patches of it for edges.
NOISY = 1.5
#: Of the prior's curvature. More leaves no more noise behind, and begins to cost edges.
SHARE = 0.005


def quietened(prior: Prior, fidelity: Fidelity, weight: float, noise_std: float) -> Fidelity:
    """The same problem, with a classical start that is very noisy put through a Wiener filter."""
    if fidelity.has_given_start or descriptors(fidelity, noise_std)[1] < NOISY:
        return fidelity
    plain, weighting = fidelity.unweighted
    basis, start = Basis(prior, plain), fidelity.start
    data = weight / (weighting.variance if weighting else 1) * basis.data_spectrum
    gain = data / (data + SHARE * prior.curvature(start)).clamp(min=1e-30)
    return fidelity.starting_from(basis.filtered(start, gain))
