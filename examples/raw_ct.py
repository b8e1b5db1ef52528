"""Reconstruct raw CT counts with a dead bin, zingers, a drifting beam and an offset axis."""

import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure
from skimage.data import shepp_logan_phantom
from skimage.transform import iradon, radon, resize

from lpn_pipeline import reconstruct_scan

rng = np.random.default_rng(0)
phantom = 0.08 * np.pad(resize(shepp_logan_phantom(), (113, 113)), 12)
degrees = np.arange(0, 180, 2.0)
# Negated, since scikit-image counts Y upwards. The roll moves the axis by three bins.
integrals = np.roll(radon(phantom, -degrees).T, 3, axis=1)

gain = 2e4 * rng.uniform(0.9, 1.1, integrals.shape[1])
drift = np.linspace(1, 0.85, len(degrees))[:, None]
counts = rng.poisson(drift * gain * np.exp(-integrals)).astype(np.float32)
counts[:, 50] = 1
counts[rng.integers(0, 90, 12), rng.integers(0, 137, 12)] = 65535
flats = rng.poisson(gain, (20, len(gain)))

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "scan.h5"
    with h5py.File(path, "w") as file:  # Data Exchange: (views, rows, bins)
        file["exchange/data"], file["exchange/data_white"] = counts[:, None], flats[:, None]
        file["exchange/theta"] = degrees
    result = reconstruct_scan(path)
print(*result.notes, sep="\n")

figure = Figure(figsize=(11, 3.9), layout="constrained")
left, middle, right = figure.subplots(1, 3)
left.imshow(counts, cmap="gray", aspect="auto", vmax=gain.max())
uncorrected = iradon(np.log(flats.mean(0) / counts).T, -degrees)
for axes, image in ((middle, uncorrected), (right, result.images[0])):
    axes.imshow(image, cmap="gray", vmin=0, vmax=0.04)
titles = "Counts", "FBP after flats alone", "reconstruct_scan"
for axes, title in zip((left, middle, right), titles, strict=True):
    axes.set_title(title)
    axes.set_axis_off()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "raw_ct.png", dpi=100)
