"""Define an operator, train the bundled prior for it, reconstruct and score, all in memory.

python fit_a_prior.py PICTURE [FOLDER], where FOLDER holds 8-bit stacks train.tif and test.tif.
Without one, the objects are slices of a foam.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from skimage.data import binary_blobs
from tifffile import imread

from lpn_pipeline import reconstruct, score, simulate, train


class MotionBlur:
    """The mean along nine pixels of the diagonal, at any image size. It is its own adjoint."""

    def forward(self, image):
        return sum(image.roll((shift, shift), (-2, -1)) for shift in range(-4, 5)) / 9

    adjoint = forward


if len(sys.argv) > 2:
    images, held_out = (imread(f"{sys.argv[2]}/{name}.tif") / 255 for name in ("train", "test"))
else:
    foams = np.stack([0.6 * binary_blobs(96, 0.1, rng=seed) for seed in range(9)])
    images, held_out = foams[1:], foams[:1]

blur, noise = MotionBlur(), 0.03
fitted = train(images, "ct", operator=blur, noise_std=noise, steps=100, batch_size=1, crop=(48, 48))

problem = simulate(held_out, blur, noise_std=noise)
results = {"measured": problem.measurement}
for name, prior in {"bundled prior": "ct", "fitted prior": fitted}.items():
    results[name] = reconstruct(problem.measurement, blur, prior, noise_std=noise).image

figure, panels = plt.subplots(1, 3, figsize=(7.5, 2.9), layout="constrained")
for panel, (name, result) in zip(panels, results.items(), strict=True):
    title = f"{name}, {score(result, problem.truth).psnr:.2f} dB"
    print(title)
    panel.imshow(result[0, 0].numpy(), cmap="gray", vmin=0, vmax=0.8)
    panel.set_title(title)
    panel.set_axis_off()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "fit_a_prior.png")
