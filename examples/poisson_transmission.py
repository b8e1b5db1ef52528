"""CT from so few photons that some rays count none, with the exact Poisson likelihood."""

import sys

import matplotlib.pyplot as plt
import torch
from skimage import data, transform

from lpn_pipeline import minimise, parallel_beam, score

PHOTONS, ATTENUATION = 300, 0.1  # sent along each ray; and per unit of length, where the image is 1

truth = torch.tensor(transform.resize(data.shepp_logan_phantom(), (96, 96))).float()[None, None]
projector = parallel_beam((96, 96), angles=120, bins=140)
torch.manual_seed(0)
counts = torch.poisson(PHOTONS * torch.exp(-ATTENUATION * projector.forward(truth)))


def negative_log_likelihood(image):
    depth = ATTENUATION * projector.forward(image).double()
    return (PHOTONS * torch.exp(-depth) + counts * depth).sum()


start = projector.start(torch.log(PHOTONS / (counts + 0.5)) / ATTENUATION)
result = minimise(negative_log_likelihood, start, "ct", iterations=300)

images = {"FBP of the logarithm": start, "Poisson likelihood": result.image}
figure, panels = plt.subplots(1, 3, figsize=(7.5, 2.9), layout="constrained")
titles = ["truth", *(f"{name}, {score(x, truth).psnr:.1f} dB" for name, x in images.items())]
for panel, title, image in zip(panels, titles, [truth, *images.values()], strict=True):
    panel.imshow(image[0, 0].numpy(), cmap="gray", vmin=0, vmax=0.6)
    panel.set_title(title, fontsize=10)
    panel.set_axis_off()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "poisson_transmission.png")
