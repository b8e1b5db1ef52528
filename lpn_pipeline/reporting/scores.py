"""PSNR and SSIM per image, as the paper scores them, and fastMRI's scores per volume."""

import math
from types import ModuleType

import numpy as np
from skimage import metrics

from lpn_pipeline.errors import InputError

# Beyond what float32 resolves, so only identical images reach it. JSON has no infinity.
MAX_PSNR = 200.0
_SSIM_WINDOW = 7


def psnr(image: np.ndarray, truth: np.ndarray, data_range: float = 1.0) -> float:
    """The PSNR in dB of the image clipped to [0, data_range]."""
    error = np.subtract(np.clip(image, 0, data_range), truth, dtype=np.float64)
    relative_mse = float(np.square(error, out=error).mean()) / float(data_range) ** 2
    return MAX_PSNR if relative_mse == 0 else min(-10 * math.log10(relative_mse), MAX_PSNR)


def ssim(image: np.ndarray, truth: np.ndarray, data_range: float = 1.0) -> float:
    """The SSIM of the image clipped to [0, data_range], over uniform windows of at most 7×7."""
    window = min(_SSIM_WINDOW, (min(truth.shape) - 1) // 2 * 2 + 1)
    similarity = metrics.structural_similarity(
        np.clip(image.astype(np.float64) / data_range, 0, 1),
        truth.astype(np.float64) / data_range,
        data_range=1.0,
        win_size=window,
        use_sample_covariance=window > 1,
    )
    return float(similarity)


def fastmri_volume_scores(volume: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Score (slices, H, W) as the fastMRI leaderboard does: unclipped, against the truth's maximum.

    It takes only the central square of a tall image. An undefined score, as of a blank, is NaN.
    """
    evaluate = import_fastmri_evaluate()
    height, width = truth.shape[1:]
    top = max(height - width, 0) // 2
    volume, truth = (stack[:, top : top + width].astype(np.float64) for stack in (volume, truth))
    fits_window = min(truth.shape[1:]) >= _SSIM_WINDOW
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "psnr": min(evaluate.psnr(truth, volume).item(), MAX_PSNR),
            "ssim": evaluate.ssim(truth, volume).item() if fits_window else math.nan,
            "nmse": evaluate.nmse(truth, volume).item(),
        }


def import_fastmri_evaluate() -> ModuleType:
    try:
        from fastmri import evaluate
    except ImportError as error:
        raise InputError(
            f"fastMRI's scores need the fastmri library, which cannot be imported ({error}). "
            'Run `make install`, or `pip install ".[fastmri]"` in the clone.'
        ) from None
    return evaluate
