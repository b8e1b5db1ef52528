"""Fit the bundled CT prior to objects that are no patients: here, slices of a foam."""

import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import torch
from skimage.data import binary_blobs

from lpn_pipeline import load_lpn, parallel_beam, reconstruct

*foams, held_out = (0.6 * binary_blobs(96, 0.07, rng=seed).astype("f4") for seed in range(9))

with TemporaryDirectory() as folder:
    np.save(Path(folder, "foams.npy"), foams)
    keys = "dataset=folder dataset.root=foams.npy dataset.modality=ct checkpoint=ct steps=30"
    keys += " batch_size=1 crop=[96,96] solver_loss.stand_in=false learning_rate=3e-2"
    keys += " validation_images=0 wandb.mode=disabled hydra.run.dir=fitted"
    train = Path(sysconfig.get_path("scripts"), "lpn-train")
    subprocess.run([train, *keys.split()], cwd=folder, check=True)
    priors = {"bundled prior": load_lpn("ct"), "fitted prior": load_lpn(Path(folder, "fitted"))}

torch.manual_seed(0)
truth, operator = torch.tensor(held_out)[None, None], parallel_beam((96, 96), angles=40)
sinogram = operator.forward(truth) + 2 * torch.randn(1, 1, 40, 400)
images = {"FBP": operator.start(sinogram)}
images |= {
    name: reconstruct(sinogram, operator, lpn, noise_std=2).image for name, lpn in priors.items()
}

figure, panels = plt.subplots(1, 3, figsize=(7.5, 2.9), layout="constrained")
for panel, (name, image) in zip(panels, images.items(), strict=True):
    panel.imshow(image[0, 0].numpy(), cmap="gray", vmin=0, vmax=0.8)
    panel.set_title(f"{name}, {-10 * (image - truth).square().mean().log10():.1f} dB")
    panel.set_axis_off()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "fit_a_prior.png")
