"""Reconstruction from Python, without Hydra."""

import math
from copy import deepcopy
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import default_prior, load_lpn
from lpn_pipeline.operators.adjoints import require_adjoint
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Operator
from lpn_pipeline.solvers.record import Reconstruction
from lpn_pipeline.solvers.solve import Callback, Method, solve
from lpn_pipeline.solvers.weight import estimate_noise_std


@torch.no_grad()
def reconstruct(
    measurement: Tensor | np.ndarray,
    operator: Operator,
    lpn: LPN | str | Path | None = None,
    *,
    noise_std: float | None = None,
    algorithm: str = "envelope",
    strength: float = 1.0,
    iterations: int | None = None,
    tolerance: float | None = None,
    eta: float | None = None,
    lambda_: float | None = None,
    gamma: float | None = None,
    start: Tensor | np.ndarray | None = None,
    callback: Callback | None = None,
) -> Reconstruction:
    """Return the last iterate and the trace. Whatever is left as None is chosen automatically.

    `operator` is any linear map with `forward` and `adjoint`, on images in about [0, 1].
    `lpn` defaults to the bundled prior: MRI's for complex measurements, and otherwise CT's.
    `noise_std` is that of each real number in the measurement.
    `callback(image, record)` is called after every iteration.
    """
    method = Method(algorithm, iterations, tolerance, strength, eta, lambda_, gamma)
    measurement = _as_floats(measurement)
    require(measurement.isfinite().all(), "The measurement holds NaN or infinity. Remove them.")
    if noise_std is None:
        noise_std = estimate_noise_std(measurement)
    require(0 < noise_std < math.inf, f"noise_std={noise_std} is out of range. Use more than 0.")
    require(lpn is None or algorithm != "tv", "algorithm='tv' uses no LPN. Leave lpn out.")

    fidelity = Fidelity(operator, measurement, None if start is None else _as_floats(start))
    require_adjoint(operator, fidelity.start)
    if not isinstance(lpn, LPN):
        modality = "mri" if measurement.is_complex() else "ct"
        lpn = load_lpn(lpn or default_prior(modality, algorithm))
    device, dtype = fidelity.start.device, fidelity.start.real.dtype
    if (lpn.weight_law.device, lpn.weight_law.dtype) != (device, dtype):
        lpn = deepcopy(lpn).to(device, dtype)
    return solve(lpn, fidelity, noise_std, method, callback)


def _as_floats(values: Tensor | np.ndarray) -> Tensor:
    """In less than float32, f is no longer an exact gradient."""
    tensor = values if isinstance(values, Tensor) else torch.from_numpy(values.copy())
    return tensor.to(torch.promote_types(tensor.dtype, torch.float32))
