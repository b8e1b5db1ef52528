"""The folder that `make benchmark-quality` reads: clean slices, coil maps and masks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.files import read_array
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS
from scripts.cases import modality_of

#: Each is (slices, height, width), in [0, 1].
IMAGES = {"ct": "ct_images.npy", "mri": "mri_images.npy"}
#: (coils, height, width).
MAPS = "mri_coil_maps.npy"
#: Each is (width,) or (height, width).
MASKS = {"mri_r2": "mri_mask_r2.npy", "mri_r4": "mri_mask_r4.npy"}
FILES = (*IMAGES.values(), MAPS, *MASKS.values())


class Benchmark:
    """Every file is checked on opening, before any work."""

    def __init__(self, folder: Path) -> None:
        require(folder.is_dir(), f"DATA={folder} is not a folder. Name the benchmark's folder.")
        folder = folder / "benchmark" if (folder / "benchmark").is_dir() else folder
        missing = [name for name in FILES if not (folder / name).exists()]
        require(
            not missing,
            f"{folder} lacks {', '.join(missing)}. Set DATA to a folder that holds "
            f"{'them' if missing[1:] else 'it'}, directly or in benchmark/.",
        )
        self.images = {modality: _images(folder / name) for modality, name in IMAGES.items()}
        shape = tuple(self.images["mri"].shape[1:])
        self.maps = _maps(folder / MAPS, shape)
        self.masks = {problem: _mask(folder / name, shape) for problem, name in MASKS.items()}

    def acquisitions(self, problem: str, noise: float = 1) -> Iterator[Acquisition]:
        """With the noise that `reconstruct.py slices=all` draws for the same files, scaled."""
        modality = modality_of(problem)
        setting = PAPER_PROBLEMS[modality][problem].noisier(noise)
        for seed, image in enumerate(self.images[modality]):
            if isinstance(setting, CTProblem):
                yield setting.simulate(image[None, None], seed)
            else:
                yield setting.simulate(image[None, None], seed, self.maps, self.masks[problem])


def _images(path: Path) -> Tensor:
    images = read_array(path)
    require(
        images.ndim == 3 and images.size and np.isrealobj(images),
        f"{path} holds {images.dtype} of shape {images.shape}. Save real (slices, height, width).",
    )
    require(
        images.min() >= 0 and images.max() <= 1,
        f"{path} has NaNs or values outside [0, 1]. Scale and clip the images to that range.",
    )
    return torch.from_numpy(images.astype(np.float32))


def _maps(path: Path, shape: tuple[int, ...]) -> Tensor:
    maps = read_array(path)
    require(
        maps.shape[1:] == shape and maps.any() and np.isfinite(maps).all(),
        f"{path} is blank, has NaNs, or does not fit MR images of shape {shape}. "
        "Save maps of shape (coils, height, width).",
    )
    return torch.from_numpy(maps.astype(np.complex64))


def _mask(path: Path, shape: tuple[int, ...]) -> Tensor:
    mask = read_array(path)
    require(
        mask.shape in (shape, shape[1:]) and mask.any() and np.isin(mask, (0, 1)).all(),
        f"{path} is no mask for MR images of shape {shape}. Save one of shape {shape[1:]} or "
        f"{shape}, with 1 where k-space is acquired and 0 elsewhere.",
    )
    return torch.from_numpy(mask != 0)
