"""Reconstruct radial k-space from arrays: python radial_mri.py picture.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from finufft import nufft2d2
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

from lpn_pipeline import reconstruct_scan

SIDE, SPOKES, COILS = 96, 24, 6

# A phantom under six coils, sampled along golden-angle spokes in cycles per pixel.
x, y = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
wires = np.exp(2j * np.pi * np.arange(COILS) / COILS)[:, None, None]
coil_images = resize(shepp_logan_phantom(), (SIDE, SIDE)) * wires / (x + 1j * y - 2 * wires)
k = (np.arange(SIDE) / SIDE - 0.5) * np.exp(0.618034j * np.pi * np.arange(SPOKES)[:, None])
radians = 2 * np.pi * k.real.ravel(), 2 * np.pi * k.imag.ravel()
samples = nufft2d2(*radians, coil_images) / SIDE
samples += 0.002 * np.random.default_rng(0).standard_normal((*samples.shape, 2)) @ [1, 1j]

result = reconstruct_scan(samples.reshape(COILS, SPOKES, SIDE), trajectory=k, iterations=300)
print(*result.notes, sep="\n")

truth = np.linalg.norm(coil_images, axis=0)
images = {
    "truth": truth,
    f"gridding of {SPOKES} spokes": result.start[0],
    "reconstruction": result.images[0],
}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for panel, (title, image) in zip(panels, images.items(), strict=True):
    panel.imshow(image, cmap="gray", vmin=0, vmax=0.6 * truth.max())
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "radial_mri.png")
