"""A look inside a prior: its filters, g along each of them, and φ of spoiled images."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.reporting.prior_figure import PriorView, Series
from lpn_pipeline.solvers.inversion import regulariser

MOST_FILTERS = 16
GREY, PATCH, SIDE = 0.5, 32, 96
SIZES = np.linspace(-0.3, 0.3, 41)
BLURS, NOISES = np.linspace(0, 3, 7), np.linspace(0, 0.1, 6)


@torch.no_grad()
def look_inside(lpn: LPN) -> PriorView:
    """Measure a network on flat grey, and on the middle of a sample image of its modality."""
    lpn = deepcopy(lpn).to("cpu", torch.float32)
    filters = lpn.filters()[:MOST_FILTERS] or [_impulse_response(lpn)]
    sample = open_dataset("sample", modality=lpn.modality or "ct").split("all")[-1]
    top, left = ((side - SIDE) // 2 for side in sample.shape)
    image = sample[top : top + SIDE, left : left + SIDE]
    noise = np.random.default_rng(0).standard_normal(image.shape, np.float32)

    def series(amounts: np.ndarray, spoil: Callable[[float], np.ndarray]) -> Series:
        images = np.stack([spoil(float(amount)) for amount in amounts])
        phi = regulariser(lpn, torch.from_numpy(images)[:, None]).numpy()
        return Series(amounts, phi / image.size, images[-1])

    precise = deepcopy(lpn).double()
    return PriorView(
        [taps.numpy() for taps in filters],
        SIZES,
        np.stack([_potential(precise, taps.double()) for taps in filters]),
        image,
        series(BLURS, lambda width: gaussian_filter(image, width)),
        series(NOISES, lambda level: image + level * noise),
    )


def _potential(lpn: LPN, taps: Tensor) -> np.ndarray:
    """g(grey + t · filter) − g(grey), for a filter of unit length, less its tangent at 0."""
    direction = functional.pad(taps / taps.norm().clamp(min=1e-30), (PATCH // 2 - 4,) * 4)
    sizes = torch.from_numpy(SIZES)
    flat, slope = lpn.evaluate(torch.full_like(direction, GREY))
    values = lpn.envelope(GREY + sizes.view(-1, 1, 1, 1) * direction)
    return (values - flat - sizes * (slope * direction).sum()).numpy()


def _impulse_response(lpn: LPN) -> Tensor:
    """What f takes from a small impulse on grey, for a network with no filters."""
    images = torch.full((2, 1, PATCH, PATCH), GREY)
    images[1, 0, PATCH // 2, PATCH // 2] += 0.01
    middle = slice(PATCH // 2 - 4, PATCH // 2 + 5)
    return lpn.evaluate(images)[1].diff(dim=0)[0, 0, middle, middle]
