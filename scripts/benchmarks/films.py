"""A beating heart as a scanner would sample it, in BART's files."""

from pathlib import Path

import nibabel
import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.line_masks import central_lines
from lpn_pipeline.mri.operators.cartesian import centred_fft
from lpn_pipeline.operators.noise import gaussian_like

COILS, ACCELERATION, CENTRAL_LINES, NOISE_STD = 8, 8, 4, 0.01
#: A line this many from the centre is half as likely to be drawn.
HALF_WIDTH = 8


def read_film(path: Path) -> np.ndarray:
    """(frames, height, width), with the 99th percentile at 1."""
    frames = np.asarray(nibabel.load(path).dataobj, np.float32)[:, :, 0].T  # type: ignore[attr-defined]
    return np.ascontiguousarray((frames / np.quantile(frames, 0.99)).clip(0, 1), np.float32)


def sampled(frames: np.ndarray) -> Tensor:
    """k-space (frames, coils, height, width), with other lines in each frame, and a fixed noise."""
    height, width = frames.shape[1:]
    centre = central_lines(width, CENTRAL_LINES)
    chances = ~centre / (HALF_WIDTH + (torch.arange(width) - width // 2).abs())
    count, generator = width // ACCELERATION - CENTRAL_LINES, torch.Generator().manual_seed(0)
    drawn = chances.expand(len(frames), -1).multinomial(count, generator=generator)
    lines = centre.expand(len(frames), -1).scatter(1, drawn, True)
    kspace = centred_fft(torch.tensor(frames)[:, None] * simulated_maps((height, width), COILS))
    return (kspace + 2**0.5 * NOISE_STD * gaussian_like(kspace, 0)) * lines[:, None, None]


def write_cfl(base: Path, values: Tensor) -> Path:
    base.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")
    base.with_suffix(".cfl").write_bytes(values.numpy().astype("<c8").tobytes("F"))
    return base.with_suffix(".cfl")


def write_film(base: Path, kspace: Tensor) -> Path:
    """BART has the coils in dimension 3, and time in 10."""
    return write_cfl(base, kspace.permute(2, 3, 1, 0)[:, :, None, :, *[None] * 6])
