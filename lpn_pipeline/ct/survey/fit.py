"""How well the views of a sinogram agree with each other, and about which axis."""

from typing import NamedTuple

#: In bins. Nearer the middle than this, interpolation alone explains the difference.
FINEST_OFFSET = 0.05


class Fit(NamedTuple):
    centre: float
    #: Three standard errors of the centre.
    uncertainty: float
    #: The variance of the white noise that would disagree as much. Infinite if nothing can tell.
    misfit: float
    #: The factor by which another misfit must be lower to count as better.
    margin: float
