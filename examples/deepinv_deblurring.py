"""Deblur with deepinv's physics and this solver, and with deepinv's solver and an LPN."""

import sys

import deepinv
import matplotlib.pyplot as plt
import torch
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

from lpn_pipeline import reconstruct
from lpn_pipeline.interop.deepinv import LPNDenoiser

torch.manual_seed(0)
clean = torch.tensor(resize(shepp_logan_phantom(), (128, 128)) ** 0.5).float()[None, None]
physics = deepinv.physics.BlurFFT(
    img_size=(1, 128, 128),
    filter=deepinv.physics.functional.gaussian_blur(sigma=(2.0, 2.0)),
    noise_model=deepinv.physics.GaussianNoise(0.01),
)
blurred = physics(clean)

restored = reconstruct(blurred, physics).image

prior = deepinv.optim.PnP(LPNDenoiser("ct_denoiser"))
plugged = deepinv.optim.PGD(deepinv.optim.L2(), prior, stepsize=0.99, max_iter=200)(
    blurred, physics
)

images = {"blurred": blurred, "reconstruct": restored, "deepinv's PGD": plugged, "truth": clean}
figure, panels = plt.subplots(1, 4, figsize=(10, 2.9), layout="constrained")
for panel, (name, image) in zip(panels, images.items(), strict=True):
    score = "" if image is clean else f", {deepinv.metric.PSNR()(image, clean).item():.1f} dB"
    panel.imshow(image[0, 0], cmap="gray", vmin=0, vmax=1)
    panel.set_title(name + score)
    panel.set_axis_off()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "deepinv_deblurring.png")
