"""From a scan's stored values to a small copy of its projections, as line integrals."""

from functools import cache

import numpy as np

from lpn_pipeline.ct.plan import CTPlan
from lpn_pipeline.ct.sinogram import binning_for, filled
from lpn_pipeline.ct.survey.overview import Overview, block_means
from lpn_pipeline.ct.survey.values import mean_frame
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.lazy import LazySlices

_MOST_ROWS, _MOST_BINS = 128, 256


def overview_of(scan: CTScan, plan: CTPlan, bins: int) -> Overview:
    """Its frames are read as they are asked for. A file that is stored by rows is read whole."""
    intensity, order, is_transposed = plan.intensity.value, plan.order.value, plan.angle_axis.value
    across = binning_for(bins, _MOST_BINS)
    down = min(max(across, binning_for(len(scan), _MOST_ROWS)), max(len(scan) // 16, 1))
    factors, shape = (down, across), (len(scan) // down, bins // across)

    def small(frame: np.ndarray) -> np.ndarray:
        return block_means(np.broadcast_to(frame, (len(scan), bins)), factors)

    if (projections := scan.projections) and not is_transposed:
        flat, dark = small(projections.flat()), small(projections.dark())
        views = projections.views.mapped(small)
    else:
        flat, dark = (small(_mean_frame(frames, bins)) for frames in (scan.flats, scan.darks))
        rows = scan.slices.binned(down).mapped(np.transpose if is_transposed else np.asarray)
        stack = np.stack([block_means(row, (1, across)) for row in rows], 1)
        views = LazySlices(len(stack), stack.__getitem__)

    @cache
    def frame(view: int) -> np.ndarray:
        values = views[order[view]].astype(float)
        if intensity.kind in ("counts", "transmission"):
            offset = dark * intensity.uses_darks
            with np.errstate(all="ignore"):
                values = -np.log((values - offset) / (flat - offset if intensity.uses_flats else 1))
        return filled(values).astype(np.float32)

    return Overview(frame, shape, factors)


def _mean_frame(frames: LazySlices | None, bins: int) -> np.ndarray:
    return np.stack([mean_frame(row, bins) for row in frames]) if frames else np.zeros(())
