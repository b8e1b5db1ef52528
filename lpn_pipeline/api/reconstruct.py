"""Reconstruction through any operator, and the certificate of a prior."""

import logging
import math
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.interop.physics import PhysicsOperator, is_physics
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import load_as_stored
from lpn_pipeline.operators.wrapping import as_operator, require_adjoint
from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.precision import full_precision
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.record import Reconstruction
from lpn_pipeline.solvers.solve import Callback, Method, solve
from lpn_pipeline.solvers.weight import estimate_noise_std
from lpn_pipeline.verification.certificate import Certificate, certify

log = logging.getLogger(__name__)


@torch.no_grad()
@full_precision()
def reconstruct(
    measurement: Tensor | np.ndarray,
    operator: Any,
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
    """Solve y = Ax + noise for x. Whatever is left as None is chosen automatically.

    Args:
        measurement: y, of any shape. The work is done on its device, in at least float32.
        operator: A: any linear map with `forward` and `adjoint`, on images of shape
            (batch, 1, height, width) with values in about [0, 1]. Or a linear physics of deepinv.
        lpn: The prior, or anything that `load_lpn` takes. By default the bundled one for the
            algorithm: MRI's for a complex measurement, and otherwise CT's.
        noise_std: Of each real number in the measurement, in its units.
        algorithm: "envelope", "guided", "tv", the paper's "pgd", "averaged", "scaled", "admm" or
            "ppm", or "auto", which chooses as the command does.
        strength: Multiplies the automatic weight of the prior: more is smoother.
        iterations: The most to run.
        tolerance: Stop once two steps in a row move the image by less than this share of its
            norm. 0 runs every iteration.
        eta: The step of the paper's algorithms, in (0, 1), in units of 1/‖A‖².
        lambda_: For "averaged", the λ in (0, 1] of its denoiser (1 − λ)I + λf. More is smoother.
        gamma: For "scaled", the γ in (0, 1] of its regulariser γφ. More is smoother.
        start: The first image. By default `operator.start(measurement)`, or a multiple of A*y.
        callback: Called with the image and its record after every iteration.

    Returns:
        The last iterate, shaped like the start, and one record for each iteration.
    """
    method = Method(algorithm, iterations, tolerance, strength, eta, lambda_, gamma)
    start = None if start is None else _as_floats(start)
    if physics := PhysicsOperator(operator, measurement) if is_physics(operator) else None:
        operator, measurement = physics, physics.measurement
        noise_std = physics.noise_std() if noise_std is None else noise_std
        start = None if start is None else physics.from_deepinv(start)
    measurement = _as_floats(measurement)
    require(measurement.isfinite().all(), "The measurement holds NaN or infinity. Remove them.")
    if noise_std is None:
        noise_std = estimate_noise_std(measurement)
    require(0 < noise_std < math.inf, f"noise_std={noise_std} is out of range. Use more than 0.")

    operator = as_operator(operator)
    fidelity = Fidelity(operator, measurement, start)
    require_adjoint(operator, fidelity.start)
    is_mri = measurement.is_complex() or (physics and physics.is_mri)
    method, lpn = choose(method, lpn, "mri" if is_mri else "ct")
    lpn = moved(lpn, fidelity.start.device, fidelity.start.real.dtype)
    result = solve(lpn, fidelity, noise_std, method, callback)
    if method.has_converged(*result) is False:
        log.warning(method.shortfall("The solve"))
    return result._replace(image=physics.to_deepinv(result.image)) if physics else result


@full_precision()
def verify(lpn: LPN | str | Path, seed: int = 0) -> Certificate:
    """Check that a model is a proximal operator, and that the algorithms descend with it.

    Args:
        lpn: The model, or anything that `load_lpn` takes.
        seed: Of the small images on which the numbers are checked.

    Returns:
        `passed`, and the `checks`. It prints as a table, and is true only if it has passed.
    """
    return Certificate(certify(lpn if isinstance(lpn, LPN) else load_as_stored(lpn), seed))


def moved(lpn: LPN, device: torch.device, dtype: torch.dtype) -> LPN:
    """The model on that device and in that precision: a copy, if the caller's own is not."""
    if (lpn.weight_law.device, lpn.weight_law.dtype) == (device, dtype):
        return lpn
    return deepcopy(lpn).to(device, dtype)


def _as_floats(values: Tensor | np.ndarray) -> Tensor:
    """A tensor in at least float32, below which f is no longer an exact gradient."""
    if isinstance(values, np.ndarray):  # torch takes only this machine's byte order
        values = torch.from_numpy(values.astype(values.dtype.newbyteorder("="), order="C"))
    return values.to(torch.promote_types(values.dtype, torch.float32))
