"""The estimates of release 0.1.0, with which a run that began under it is finished."""

import math

import numpy as np

from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey.consistency import best_of, even_angles, settled_centre
from lpn_pipeline.ct.survey.fit import FINEST_OFFSET, Fit
from lpn_pipeline.ct.survey.levels import noise_level
from lpn_pipeline.ct.survey.mirror import fit_mirror_images
from lpn_pipeline.ct.survey.moments import harmonics
from lpn_pipeline.scans.ct import CTScan

_HIGHEST_MOMENT = 16


def first_rays(scan: CTScan, values: np.ndarray) -> Sinogram:
    """The views stay in the file's order."""
    values, degrees, keys = values.astype(float), scan.angles, scan.keys
    if degrees is None:
        lists = even_angles(len(values), (keys.arc,) if keys.arc else (180, 360))
        degrees = lists[best_of([_fit(values, degrees) for degrees in lists])]
    elif math.pi / 4 < np.ptp(degrees) < 2.001 * math.pi and np.abs(degrees).max() < 4 * math.pi:
        degrees = np.degrees(degrees)
    centre = keys.centre
    if centre is None:
        centre = settled_centre(_fit(values, degrees), values.shape[1])
    return Sinogram(values, degrees.astype(float), centre)


def _fit(values: np.ndarray, degrees: np.ndarray) -> Fit:
    ends = np.sqrt(np.square(values[:, [0, -1]]).mean(0)).max()
    is_whole = ends <= 1.5 * noise_level(values) + 1e-3 * values.max()
    if len(values) > 3 and is_whole and values.sum() > 0:
        return _fit_centroids(values, np.radians(degrees))
    return fit_mirror_images(values, degrees)


def _fit_centroids(values: np.ndarray, radians: np.ndarray) -> Fit:
    views, bins = values.shape
    centroids = values @ (np.arange(bins) - (bins - 1) / 2) / values.sum(1).mean()
    orbit = np.column_stack([np.ones(views), harmonics(radians, 1)])
    solution = np.linalg.pinv(orbit)
    scatter = np.linalg.norm(centroids - orbit @ (solution @ centroids)) / math.sqrt(views - 3)
    centre = (bins - 1) / 2 + solution[0] @ centroids
    uncertainty = max(3 * scatter * np.linalg.norm(solution[0]), FINEST_OFFSET)

    positions = (np.arange(bins) - centre) / max(centre, bins - 1 - centre)
    highest = min(_HIGHEST_MOMENT, views // 3)
    moments = values @ np.polynomial.legendre.legvander(positions, highest)
    misfit = 0.0
    for order in range(1, highest + 1):
        basis, moment = harmonics(radians, order), moments[:, order]
        residual = moment - basis @ np.linalg.lstsq(basis, moment)[0]
        misfit += (2 * order + 1) * residual @ residual
    return Fit(float(centre), float(uncertainty), misfit, 1 + 20 / (views * highest))
