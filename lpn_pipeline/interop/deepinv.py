"""An LPN as deepinv's denoiser, and as its explicit prior."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.interop.physics import as_channels, as_complex
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.precision import full_precision
from lpn_pipeline.solvers.inversion import Inversion, ProxPoint, regulariser

try:
    from deepinv.models import Denoiser
    from deepinv.optim import Prior
except ModuleNotFoundError as error:
    raise ImportError(f'{error}. Run `pip install ".[deepinv]"` in the clone.') from error


class LPNDenoiser(Denoiser):
    """f, the proximal operator of φ. An LPN has one strength, so `sigma` has no effect.

    Args:
        lpn: The model, or anything that `load_lpn` takes. One for MRI reads two channels as a
            complex image. Otherwise each channel is an image of its own.
    """

    def __init__(self, lpn: LPN | str | Path = "ct_denoiser") -> None:
        super().__init__()
        self.lpn = _loaded(lpn)

    def forward(self, x: Tensor, sigma: float | Tensor | None = None, **_: Any) -> Tensor:
        return _in_channels(self.lpn, self.lpn, x)


class LPNPrior(Prior):
    """φ, with its value, gradient and proximal operator. `lpn` is as for `LPNDenoiser`.

    All but the prox at `gamma=1` come from an inner solve, through which no gradient flows.
    """

    def __init__(self, lpn: LPN | str | Path = "ct_denoiser") -> None:
        super().__init__()
        self.lpn, self.explicit_prior = _loaded(lpn), True

    def fn(self, x: Tensor, *_: Any, **__: Any) -> Tensor:
        return regulariser(self.lpn, as_complex(x) if _is_complex(self.lpn, x) else x).to(x)

    def grad(self, x: Tensor, *_: Any, **__: Any) -> Tensor:
        return self._inverted(x, 0, lambda point: point.phi_gradient)

    def prox(self, x: Tensor, *_: Any, gamma: float | Tensor = 1.0, **__: Any) -> Tensor:
        gamma = float(gamma)
        require(
            0 <= gamma <= 1 + 1e-6,
            f"The prox of {gamma:g}·φ need not be unique, as φ is only weakly convex. "
            "Keep stepsize × lambda_reg at 1 or less.",
        )
        if gamma >= 1:
            return _in_channels(self.lpn, self.lpn, x)
        return self._inverted(x, gamma, lambda point: point.image)

    @torch.no_grad()
    @full_precision()
    def _inverted(self, x: Tensor, gamma: float, part: Callable[[ProxPoint], Tensor]) -> Tensor:
        def each(images: Tensor) -> Tensor:
            solves = (Inversion(self.lpn, gamma).solve(one[None], residual=0) for one in images)
            return torch.cat([part(point) for point, _ in solves])

        return _in_channels(self.lpn, each, x)


def _loaded(lpn: LPN | str | Path) -> LPN:
    return lpn if isinstance(lpn, LPN) else load_lpn(lpn).requires_grad_(False)


def _is_complex(lpn: LPN, x: Tensor) -> bool:
    return lpn.modality == "mri" and x.shape[1] == 2 and not x.is_complex()


def _in_channels(lpn: LPN, apply: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    return as_channels(apply(as_complex(x))) if _is_complex(lpn, x) else apply(x)
