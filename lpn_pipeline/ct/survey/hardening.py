"""The b of p + b·p² that undoes a hardening beam, from the image alone.

FBP is linear, so each b gives FBP(p) + b·FBP(p²), as in the empirical cupping correction of
Kachelrieß et al. (2006). With no phantom to match, the best b makes each material most even.
"""

import numpy as np
from scipy import ndimage

#: The largest b, times the largest line integral; and how many are tried.
_MOST, _TRIED = 1.5, 151
#: Of the histogram of the image's logarithm, so that neither depends on its level.
_STEP, _BLUR = 0.002, 0.012


def evenest(linear: np.ndarray, squared: np.ndarray, largest: float) -> float:
    """The b whose image has the histogram of least entropy, from the FBPs of p and of p²."""
    linear, squared = (ndimage.gaussian_filter(image, 1.5) for image in (linear, squared))
    material = linear > 0.5 * np.median(linear[linear > 0.15 * np.percentile(linear, 99.5)])
    inside = ndimage.binary_erosion(material, iterations=5)
    if not inside.any():
        return 0.0

    def entropy(b: float) -> float:
        levels = np.log(np.maximum(linear + b * squared, 0.1 * linear)[inside])
        edges = np.arange(-1.5, 1.5, _STEP) + np.median(levels)
        shares = np.histogram(levels.clip(edges[0], edges[-1]), edges)[0] / len(levels)
        shares = ndimage.gaussian_filter1d(shares, _BLUR / _STEP)
        return -shares @ np.log(shares + 1e-12)

    return float(min(np.linspace(0, _MOST / largest, _TRIED), key=entropy))
