"""Measured scans with some of their data left out, and the image that all of it gives."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.api import ScanResult
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.mri.line_masks import central_lines
from lpn_pipeline.mri.operators.cartesian import centred_fft, centred_ifft, root_sum_of_squares

BRAIN, PRESCAN, TOOTH = "kspace/brain_4coil.npy", "kspace/prescan_16coil.npy", "raw/ct/tooth.h5"
#: The central lines that are always kept.
CALIBRATION = 24
#: Of the tooth, once it is binned by 2.
BINS, CENTRE = 320, 147.65
OFFSET = CENTRE - (BINS - 1) / 2


class Tooth(NamedTuple):
    sinogram: np.ndarray
    degrees: np.ndarray
    #: The FBP of all views.
    reference: np.ndarray
    #: The views that were left out, and their angles.
    others: tuple[np.ndarray, np.ndarray]

    def arrays(self) -> dict[str, Any]:
        """The content of an .npz file that holds the scan."""
        return {"sinogram": self.sinogram, "angles": self.degrees}

    def psnr(self, image: np.ndarray) -> float:
        """The PSNR within 85% of the radius, against the reference's range there."""
        places = np.arange(BINS) - (BINS - 1) / 2
        inside = np.hypot(places[:, None], places) < 0.85 * BINS / 2
        error = np.mean((image - self.reference)[inside] ** 2)
        return float(10 * np.log10(np.ptp(self.reference[inside]) ** 2 / error))

    def prediction(self, result: ScanResult) -> float:
        """In dB: the views that were left out, over the error with which the image predicts them.

        What all those views share is left aside, since rings in the image would predict it.
        """
        views, degrees = self.others
        projector = make_projector(Geometry((BINS, BINS), tuple(degrees), BINS, 1, 1, OFFSET))
        errors = projector.forward(torch.from_numpy(result.images[0])).numpy() - views
        return float(10 * np.log10(views.var(0).sum() / errors.var(0).sum()))


def data_folder() -> Path:
    return Path(os.environ.get("LPN_TEST_DATA", "")).expanduser()


def sparse_tooth(path: Path, every: int = 5) -> Tooth:
    """Every so many views of the first row of TomoPy's tooth, as line integrals binned by 2."""
    with h5py.File(path) as file:
        counts, flats, darks = (file[f"exchange/data{n}"][:, 0] for n in ("", "_white", "_dark"))
        degrees = file["exchange/theta"][:].astype(float)
    dark = darks.mean(0)
    integrals = -np.log((counts - dark) / (flats.mean(0) - dark))
    sinogram = integrals.reshape(len(degrees), BINS, -1).mean(2, dtype=np.float32)
    projector = make_projector(Geometry((BINS, BINS), tuple(degrees), BINS, 1, 1, OFFSET))
    reference = projector.start(torch.from_numpy(sinogram)).numpy()
    is_left_out = np.arange(len(degrees)) % every > 0
    others = sinogram[is_left_out], degrees[is_left_out]
    return Tooth(sinogram[::every], degrees[::every], reference, others)


def undersampled(kspace: np.ndarray, rate: int) -> tuple[Tensor, np.ndarray]:
    """Of (coils, rows, columns), every so many columns and the central ones; and the full RSS."""
    full, width = torch.from_numpy(kspace), kspace.shape[-1]
    kept = central_lines(width, CALIBRATION) | (torch.arange(width) % rate == 0)
    return full * kept, root_sum_of_squares(centred_ifft(full)).numpy()


def line_prediction(result: ScanResult, full: np.ndarray, kept: np.ndarray) -> float:
    """In dB: the samples that `kept` lacks, over the error with which the result predicts them."""
    assert result.coil_maps is not None and result.complex_images is not None
    predicted = centred_fft(torch.from_numpy(result.coil_maps[0] * result.complex_images[0]))
    unseen = ~kept.any(0)
    error = np.linalg.norm((predicted.numpy() - full)[:, unseen])
    return float(20 * np.log10(np.linalg.norm(full[:, unseen]) / error))


def peak_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2)))
