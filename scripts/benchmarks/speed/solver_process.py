"""Solves a saved problem for each line that it reads, with whichever release is on the path.

It prints the seconds and the PSNR. It uses only what every release since 0.2.0 offers.
"""

import sys
import time

import numpy as np
import torch

import lpn_pipeline as release

if __name__ == "__main__":
    with np.load(sys.argv[1]) as file:
        saved = {name: torch.tensor(values) for name, values in file.items()}
    measurement, truth = saved["measurement"], saved["truth"]
    operator = (
        release.MultiCoilMRI(saved["maps"], saved["mask"])
        if "maps" in saved
        else release.parallel_beam((len(truth), len(truth)), *measurement.shape[-2:])
    )
    prior = release.load_lpn("mri" if "maps" in saved else "ct")
    for _ in sys.stdin:
        began = time.perf_counter()
        image, _ = release.reconstruct(
            measurement, operator, prior, noise_std=saved["noise_std"].item(), algorithm="auto"
        )
        error = (image[0, 0].clamp(0, 1) - truth).square().mean()
        print(time.perf_counter() - began, -10 * error.log10().item(), flush=True)
