"""Whitening and compression. They are settled here, and applied to each slice as it is solved."""

import numpy as np
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri.survey.covariance import background_covariance, shrunk
from lpn_pipeline.scans.mri import MRIScan

MOST_COILS = 16
#: From the scan alone, a smaller ratio of the most to the least noise is not worth its error.
_UNEVEN_ABOVE = 2.0


def whitened(scan: MRIScan, kept: Tensor, radius: Tensor) -> MRIScan:
    """`kept` is a slice with zeros where it has no sample. `radius` is each sample's |k|."""
    if len(kept) == 1 or not scan.keys.whitens:
        return scan
    noise = scan.noise or background_covariance(kept, radius)
    covariance = shrunk(noise)
    powers = np.linalg.eigvalsh(covariance)
    powers = powers[powers > 1e-6 * powers[-1]]
    spread = (powers[-1] / powers[0]) ** 0.5
    if scan.noise is None and spread < _UNEVEN_ABOVE:
        return scan
    source = "the scan's own background" if scan.noise is None else "the noise scan"
    return scan.corrected(
        "whitening",
        f"coil noise: uneven by a factor of {spread:.1f}, whitened from {source} "
        "(override with scan.noise)",
        whitened_by=covariance,
    )


def compressed(scan: MRIScan, coils: int) -> MRIScan:
    wanted = scan.keys.coils or min(coils, MOST_COILS)
    require(wanted <= coils, f"scan.coils={wanted} exceeds the scan's {coils} coils. Use fewer.")
    if wanted == coils:
        return scan
    note = f"coils: {coils} compressed to {wanted} (override with scan.coils)"
    return scan.corrected("compression", note, virtual_coils=wanted)
