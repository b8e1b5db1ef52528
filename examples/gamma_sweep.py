"""Sweep γ of the paper's scaled algorithm: too little leaves noise, and too much blurs."""

import sys

import matplotlib.pyplot as plt
import torch
from pydicom.examples import ct

from lpn_pipeline import parallel_beam, reconstruct

torch.manual_seed(0)
truth = torch.tensor(ct.pixel_array / 2000).float().clamp(0, 1)[None, None]
operator = parallel_beam((128, 128), angles=90, bins=184)
sinogram = operator.forward(truth) + 1.5 * torch.randn(1, 1, 90, 184)

figure, panels = plt.subplots(1, 4, figsize=(10, 2.9), layout="constrained")
for panel, gamma in zip(panels, (0.005, 0.03, 0.2, 1), strict=True):
    image, _ = reconstruct(sinogram, operator, algorithm="scaled", gamma=gamma, tolerance=0)
    psnr = -10 * (image - truth).square().mean().log10()
    panel.imshow(image[0, 0].numpy(), cmap="gray", vmin=0.3, vmax=0.8)
    panel.set_title(f"γ = {gamma}, {psnr:.1f} dB")
    panel.set_axis_off()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "gamma_sweep.png")
