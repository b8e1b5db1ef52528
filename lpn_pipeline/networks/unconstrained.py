"""Baselines with no constraint and no guarantee: a plain CNN, and any outside denoiser."""

import inspect
from abc import abstractmethod
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.networks.lpn import LPN

#: The noise that an outside denoiser is taken to remove, as the bundled denoisers do.
SIGMA = 0.02
#: What denoisers call their level. `ths` is the threshold of those of deepinv that have one.
LEVEL_NAMES = ("sigma", "ths")


class Unconstrained(LPN):
    """A denoiser f with an LPN's interface. It has no envelope: g counts as 0, ∇g as x − f."""

    guaranteed = False

    def __init__(self, **settings: Any) -> None:
        super().__init__(alpha=0.5)
        self.settings = settings

    @abstractmethod
    def removed(self, planes: Tensor) -> Tensor:
        """x − f(x), for real planes of shape (n, 1, height, width)."""

    def evaluate_planes(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        return planes.new_zeros(len(planes)), self.removed(planes)


class CNN(Unconstrained):
    """An unconstrained CNN that predicts the noise, as DnCNN does (Zhang et al. 2017).

    Args:
        width: The channels of each hidden layer.
        depth: The number of 3 × 3 convolutions, with a ReLU between each two.
    """

    def __init__(self, width: int = 32, depth: int = 6) -> None:
        super().__init__(width=width, depth=depth)
        require(width >= 1, f"architecture.width={width} is too small. Use 1 or more.")
        require(depth >= 2, f"architecture.depth={depth} is too small. Use 2 or more.")
        self.layers = nn.Sequential()
        for channels in [1] + [width] * (depth - 2):
            layer = nn.Conv2d(channels, width, 3, padding=1, bias=False)
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
            self.layers.extend([layer, nn.ReLU()])
        last = nn.Conv2d(width, 1, 3, padding=1, bias=False)
        nn.init.zeros_(last.weight)  # an untrained network changes nothing
        self.layers.append(last)

    def removed(self, planes: Tensor) -> Tensor:
        return self.layers(planes.contiguous(memory_format=torch.channels_last)).contiguous()


class OutsideDenoiser(Unconstrained):
    """Any callable from a noisy image to a clean one.

    It is given tensors (n, 1, height, width), or else 2-D arrays, if those are what it takes.
    It is given `sigma` too, if it has a second parameter that is required or is named as a level.
    """

    def __init__(self, denoiser: Callable[..., Any], sigma: float = SIGMA) -> None:
        function = denoiser.func if isinstance(denoiser, partial) else denoiser
        name = getattr(function, "__name__", type(function).__name__)
        require(
            callable(denoiser) and not isinstance(denoiser, type),
            f"denoiser={name} cannot denoise. Give a function or an instance of a network.",
        )
        super().__init__(denoiser=name, sigma=sigma)
        if isinstance(denoiser, nn.Module) and denoiser.training:
            denoiser = deepcopy(denoiser).eval()
        self.denoiser, self._level = denoiser, [sigma] * _takes_level(denoiser)
        self._call: Callable[[OutsideDenoiser, Tensor], Tensor] | None = None
        self.assume_denoiser(sigma)

    def removed(self, planes: Tensor) -> Tensor:
        self._call = self._call or self._convention(planes[:1])
        denoised = self._call(self, planes)
        require(
            denoised.shape == planes.shape and denoised.isfinite().all(),
            f"The denoiser returned shape {tuple(denoised.shape)} for {tuple(planes.shape)}, or "
            "values that are not finite. Make it return a finite image of the same shape.",
        )
        return planes - denoised.to(planes)

    def _convention(self, plane: Tensor) -> Callable[["OutsideDenoiser", Tensor], Tensor]:
        failures = []
        for call in (OutsideDenoiser._on_tensors, OutsideDenoiser._on_arrays):
            try:
                if isinstance(call(self, plane), Tensor):
                    return call
            except Exception as error:  # the user's own code can raise anything
                failures.append(error)
        raise InputError(
            f"The denoiser fails on a tensor of shape {tuple(plane.shape)}, and on a 2-D array "
            f"({failures[0]!r}). Make it take one of them, and return the denoised image."
        ) from failures[0]

    def _on_tensors(self, planes: Tensor) -> Tensor:
        return self.denoiser(planes.clone(), *self._level)  # it may work in place

    def _on_arrays(self, planes: Tensor) -> Tensor:
        arrays = planes[:, 0].numpy(force=True).copy()
        return torch.from_numpy(np.stack([self.denoiser(a, *self._level) for a in arrays]))[:, None]


def _takes_level(denoiser: Callable[..., Any]) -> bool:
    try:
        signature = inspect.signature(
            denoiser.forward if isinstance(denoiser, nn.Module) else denoiser
        )
    except ValueError:  # a built-in
        return False
    return any(
        second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
        and (second.default is second.empty or second.name in LEVEL_NAMES)
        for second in list(signature.parameters.values())[1:2]
    )
