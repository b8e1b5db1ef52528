"""Flats that were taken at several times during a scan, and whether the beam changed between."""

import numpy as np

from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.values import mean_frame


def flats_by_time(frames: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The mean flat of each time, (times, bins), from the earliest on."""
    return np.stack([mean_frame(frames[times == t], frames.shape[1]) for t in np.unique(times)])


def flat_drift(frames: np.ndarray, times: np.ndarray) -> float:
    """The variance of the change from one time's flats to the next, over that of its noise."""
    changes = np.diff(flats_by_time(frames, times), axis=0).astype(float)
    groups = [filled(frames[times == time]).astype(float) for time in np.unique(times)]
    if min(map(len, groups)) > 1:
        noise = 2 * np.mean([group.var(0, ddof=1).mean() / len(group) for group in groups])
    else:  # single frames: what changes from bin to bin is taken for noise
        noise = np.square(np.diff(changes)).mean() / 2
    return float(np.square(changes).mean() / max(noise, np.finfo(np.float32).tiny))
