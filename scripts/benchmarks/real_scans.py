"""Measured scans with some of their data left out, and the image that all of it gives."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.mri.line_masks import central_lines
from lpn_pipeline.mri.operators.cartesian import centred_ifft, root_sum_of_squares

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

    def arrays(self) -> dict[str, Any]:
        """The content of an .npz file that holds the scan."""
        return {"sinogram": self.sinogram, "angles": self.degrees}

    def psnr(self, image: np.ndarray) -> float:
        """The PSNR within 85% of the radius, against the reference's range there."""
        places = np.arange(BINS) - (BINS - 1) / 2
        inside = np.hypot(places[:, None], places) < 0.85 * BINS / 2
        error = np.mean((image - self.reference)[inside] ** 2)
        return float(10 * np.log10(np.ptp(self.reference[inside]) ** 2 / error))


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
    return Tooth(sinogram[::every], degrees[::every], reference)


def undersampled(kspace: np.ndarray, rate: int) -> tuple[Tensor, np.ndarray]:
    """Of (coils, rows, columns), every so many columns and the central ones; and the full RSS."""
    full, width = torch.from_numpy(kspace), kspace.shape[-1]
    kept = central_lines(width, CALIBRATION) | (torch.arange(width) % rate == 0)
    return full * kept, root_sum_of_squares(centred_ifft(full)).numpy()


def peak_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2)))
