"""Air that is not zero: an offset, a slope across the detector, or a beam that drifts."""

import numpy as np

from lpn_pipeline.ct.corrections.slices import Mended, mend_slices
from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.levels import MEDIAN_SIZE, contrast
from lpn_pipeline.ct.survey.margins import air_margins
from lpn_pipeline.scans.ct import CTScan

#: As a share of the contrast. Less leaves no mark on the image.
_FAINTEST = 0.005


def with_air_at_zero(scan: CTScan, probe: int) -> CTScan:
    return mend_slices(scan, probe, "air", subtract_air)


def subtract_air(values: np.ndarray) -> Mended:
    margins = [margin for margin in air_margins(values) if margin]
    if not margins:
        return Mended(values)
    smooth = filled(values)
    air = smooth[:, np.concatenate(margins)]
    by_view = np.median(air, 1)
    levelled = smooth - by_view[:, None]
    height, offset = contrast(levelled), float(by_view.mean())
    # Stripes and noise both make the margins' level uncertain.
    scatter = np.median(np.abs(np.diff(air - by_view[:, None], axis=0))) / (MEDIAN_SIZE * 2**0.5)
    chance = 1.25 * scatter / air.shape[1] ** 0.5
    ends = [levelled[:, margin].mean(0) for margin in margins]
    unevenness = np.concatenate([np.diff(end) for end in ends]).std() / 2**0.5
    least = _FAINTEST * height + 3 * unevenness / air.shape[1] ** 0.5

    found, baseline = [], np.zeros(values.shape)
    if by_view.std() > 1.5 * chance + _FAINTEST / 2 * height:
        found.append(f"a drift from {by_view.min():.3g} to {by_view.max():.3g}")
        baseline += by_view[:, None]
    elif abs(offset) > least:
        found.append(f"an offset of {offset:.3g}")
        baseline += offset
    levels = [np.median(end) for end in ends]
    if len(margins) == 2 and abs(levels[1] - levels[0]) > 2.5 * least:
        found.append(f"a slope of {levels[1] - levels[0]:.3g} across the detector")
        line = np.polyfit([np.mean(margin) for margin in margins], levels, 1)
        baseline += np.polyval(line, np.arange(values.shape[1])) + offset - baseline.mean()
    if not found:
        return Mended(values)
    doubt = (
        f"The detector's margins read up to {by_view.max():.3g}, more than the object's own "
        "contrast, and were taken for air. If the object is wider than the detector, set "
        "scan.air=false."
    )
    mended = (values - baseline).astype(np.float32)
    return Mended(
        mended, f"{' and '.join(found)}, subtracted", doubt if by_view.max() > height else ""
    )
