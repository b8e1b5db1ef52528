"""Spikes: lone samples that a spark or a loose contact made far too bright."""

import numpy as np

from lpn_pipeline.mri import limits

_NEIGHBOURS, _MIRRORED = 24, 9
#: A spike may last so many samples. So many of the brightest are left out of the total energy.
_LONGEST, _BRIGHTEST = 3, 10
#: In cells of k-space, beyond which no sample has its neighbours.
_REACH = 12


def find_spikes(plane: np.ndarray, places: np.ndarray | None = None) -> list[tuple[int, ...]]:
    """Where the spikes lie in a plane of energies, whose zeros were not sampled.

    `places` gives each sample's k in cells, off the grid. The object's own peaks, such as those of
    a grid or of tags, are told by their twins beyond the echo.
    """
    from scipy.spatial import KDTree

    indices, power = np.argwhere(plane), plane[plane != 0]
    points = indices - np.array(plane.shape) // 2 if places is None else places[plane != 0]
    if len(power) <= 2 * _NEIGHBOURS:
        return []
    total = power.clip(max=np.partition(power, -_BRIGHTEST)[-_BRIGHTEST]).sum()
    bright = np.flatnonzero(power >= min(limits.SPIKE_SHARE * total, power.max()))
    radius = np.hypot(*points.T)
    near = np.flatnonzero(radius <= radius[bright].max() + _REACH)
    tree = KDTree(points[near], balanced_tree=False)

    def neighbours(places: np.ndarray, count: int) -> np.ndarray:
        return near[tree.query(places, count)[1].clip(max=len(near) - 1)]

    around = neighbours(points[bright], 1 + _NEIGHBOURS)
    level = np.sort(power[around], 1)[:, -1 - _LONGEST]
    # The echo lies where neighbours are brightest, or for an object that fills the image, central.
    cores = around[level.argmax(), :_MIRRORED], neighbours(np.zeros(2), 2 * _NEIGHBOURS)
    echoes = points[[core[power[core].argmax()] for core in cores]]
    lone = bright[power[bright] > limits.SPIKE * level]
    twin = power[neighbours(2 * echoes[:, None] - points[lone], _MIRRORED)].max((0, 2))
    return list(map(tuple, indices[lone[power[lone] > limits.SPIKE_OVER_TWIN * twin]].tolist()))
