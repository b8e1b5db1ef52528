"""Reconstruction through any operator, and the certificate of a prior."""

import logging
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import InputError, require, require_positive
from lpn_pipeline.interop.physics import PhysicsOperator, is_physics
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import load_as_stored
from lpn_pipeline.operators.slices import DEPTH, BatchAsVolume, as_batch, as_volume
from lpn_pipeline.operators.wrapping import as_operator, is_users, require_adjoint
from lpn_pipeline.pipeline.across import Posed
from lpn_pipeline.pipeline.choice import across_for, as_prior, choose, choose_across
from lpn_pipeline.pipeline.images import as_array
from lpn_pipeline.precision import full_precision
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.record import Reconstruction, Record
from lpn_pipeline.solvers.smooth import SmoothTerm, minimise_smooth
from lpn_pipeline.solvers.solve import Callback, Method, solve
from lpn_pipeline.solvers.weight import estimate_noise_std
from lpn_pipeline.verification.certificate import Certificate, certify

log = logging.getLogger(__name__)


class _Default(str):
    """A default that can be told from the same word, given by the caller."""


_ENVELOPE = _Default("envelope")
_FOR_SMOOTH_TERMS = ("envelope", "pgd", "averaged")


@torch.no_grad()
@full_precision()
def reconstruct(
    measurement: Tensor | np.ndarray,
    operator: Any,
    lpn: LPN | str | Path | None = None,
    *,
    noise_std: float | None = None,
    denoiser: Callable[..., Any] | None = None,
    algorithm: str = _ENVELOPE,
    strength: float = 1.0,
    iterations: int | None = None,
    tolerance: float | None = None,
    eta: float | None = None,
    lambda_: float | None = None,
    gamma: float | None = None,
    across: bool | str = "auto",
    start: Tensor | np.ndarray | None = None,
    callback: Callback | None = None,
) -> Reconstruction:
    """Solve y = Ax + noise for x. Whatever is left as None is chosen automatically.

    Args:
        measurement: y, of any shape. The work is done on its device, in at least float32.
        operator: A: any linear map with `forward` and `adjoint`, on images of shape
            (batch, 1, height, width), or on volumes (batch, 1, depth, height, width), with values
            in about [0, 1]. Or a linear physics of deepinv.
        lpn: The prior, or anything that `load_lpn` takes. By default the bundled one for the
            algorithm: MRI's for a complex measurement, and otherwise CT's. Complex images get
            `mri_complex`.
        noise_std: Of each real number in the measurement, in its units.
        denoiser: In place of `lpn`, any callable on images, with no guarantee. It may take tensors
            or 2-D arrays, and is given a noise level of 0.02 if it asks for one.
        algorithm: "envelope", "guided", "tv", "wavelet", the paper's "pgd", "averaged", "scaled",
            "admm" or "ppm", or "auto", which chooses as the command does. If it is left out,
            `gamma` selects "scaled", and `lambda_` or a `denoiser` selects "averaged".
        strength: Multiplies the automatic weight of the prior: more is smoother.
        iterations: The most to run.
        tolerance: Stop once two steps in a row move the image by less than this share of its
            norm. 0 runs every iteration.
        eta: The step of the paper's algorithms, in (0, 1), in units of 1/‖A‖².
        lambda_: For "averaged", the λ in (0, 1] of its denoiser (1 − λ)I + λf. More is smoother.
        gamma: For "scaled", the γ in (0, 1] of its regulariser γφ. More is smoother.
        across: Whether the prior couples a volume's slices. "auto" does with "envelope" and
            "guided". True also couples the entries of a batch of images, as a volume's slices.
        start: The first image. By default `operator.start(measurement)`, or a multiple of A*y.
        callback: Called with the image and its record after every iteration.

    Returns:
        The last iterate, shaped like the start, and one record for each iteration.
    """
    is_default = algorithm is _ENVELOPE
    algorithm = "auto" if is_default else algorithm
    if denoiser is not None:
        require(lpn is None, "lpn and denoiser both name the prior. Give only one.")
        lpn = as_prior(denoiser)
    method = Method(algorithm, iterations, tolerance, strength, eta, lambda_, gamma)
    start = None if start is None else _as_floats(start, "start")
    if physics := PhysicsOperator(operator, measurement) if is_physics(operator) else None:
        operator, measurement = physics, physics.measurement
        noise_std = physics.noise_std() if noise_std is None else noise_std
        start = None if start is None else physics.from_deepinv(start)
    measurement = _as_floats(measurement, "measurement")
    require(measurement.isfinite().all(), "The measurement holds NaN or infinity. Remove them.")
    if noise_std is None:
        noise_std = estimate_noise_std(measurement)
    require_positive("noise_std", noise_std)

    operator = as_operator(operator)
    try:
        fidelity = Fidelity(operator, measurement, start)
    except (RuntimeError, ValueError, IndexError) as error:
        if isinstance(error, InputError | torch.OutOfMemoryError):
            raise
        raise InputError(
            f"The operator fails on a measurement of shape {tuple(measurement.shape)}"
            f"{'' if start is None else f', or a start of {tuple(start.shape)}'} ({error}). "
            "Give what its forward returns for images of shape (batch, 1, height, width)."
        ) from error
    if is_users(operator):
        require_adjoint(operator, fidelity.start)
    is_mri = measurement.is_complex() or (physics and physics.is_mri)
    modality = "mri" if is_mri else "ct"
    method, lpn = choose(
        method, lpn, modality, suits_guide=not is_default, is_complex=fidelity.start.is_complex()
    )
    warn_of_ignored(method)
    lpn = moved(lpn, fidelity.start.device, fidelity.start.real.dtype)
    result = _solve(Posed(lpn, fidelity, noise_std), method, across, modality, callback)
    _warn_if_short(method, result)
    return result._replace(image=physics.to_deepinv(result.image)) if physics else result


def _solve(
    posed: Posed, method: Method, across: bool | str, modality: str, callback: Callback | None
) -> Reconstruction:
    """Solve with the coupled prior where `across` asks for it, and there is a depth."""
    lpn, fidelity, noise_std = posed
    across, start = choose_across(across, method, lpn), fidelity.start
    if across is True and start.ndim == 4:

        def relay(volume: Tensor, record: Record) -> None:
            if callback:
                callback(as_batch(volume), record)

        stacked = Fidelity(BatchAsVolume(fidelity.operator), fidelity.measurement, as_volume(start))
        volume, trace = _solve(Posed(lpn, stacked, noise_std), method, across, modality, relay)
        return Reconstruction(as_batch(volume), trace)
    if across and start.ndim == 5 and start.shape[DEPTH] > 1:
        posed = across_for(lpn, method, modality, "slices").of_volume(posed)
    return solve(*posed, method, callback)


@torch.inference_mode(False)
@torch.no_grad()
@full_precision()
def minimise(
    data_term: Callable[[Tensor], Any],
    start: Tensor | np.ndarray,
    prior: LPN | str | Path,
    *,
    weight: float | None = None,
    algorithm: str = _ENVELOPE,
    iterations: int | None = None,
    tolerance: float | None = None,
    eta: float | None = None,
    lambda_: float | None = None,
    callback: Callback | None = None,
) -> Reconstruction:
    """Minimise weight · data_term(x) + g(x), for any smooth data term that is bounded below.

    Args:
        data_term: From an image to a scalar tensor that autograd can follow, or to a pair of the
            value and its gradient.
        start: The first image, (..., height, width), with values in about [0, 1].
        prior: An LPN, or anything that `load_lpn` takes.
        weight: Of the data: less is smoother. By default it is automatic, and takes the data term
            for a negative log-likelihood.
        algorithm: "envelope", "pgd" or "averaged". The last two find their step, and start again
            with half of it if their objective rises. `lambda_` selects "averaged".
        iterations, tolerance, eta, lambda_, callback: As for `reconstruct`.

    Returns:
        The last iterate, shaped like the start, and one record for each iteration.
    """
    require(
        algorithm in _FOR_SMOOTH_TERMS,
        f"algorithm={algorithm} takes no general data term. Use {', '.join(_FOR_SMOOTH_TERMS)}.",
    )
    require(callable(data_term), "data_term is not a function. Give one from an image to a number.")
    require_positive("weight", weight)
    start = _as_floats(start, "start").clone()
    require(start.ndim >= 2, f"start has shape {tuple(start.shape)}. Give (..., height, width).")
    name = "auto" if algorithm is _ENVELOPE else algorithm
    method = Method(name, iterations, tolerance, eta=eta, lambda_=lambda_)
    modality = "mri" if start.is_complex() else "ct"
    method, prior = choose(
        method,
        prior,
        modality,
        suits_guide=False,
        needs_law=weight is None,
        is_complex=start.is_complex(),
    )
    require(prior.guaranteed, "minimise needs an LPN. Give this denoiser to reconstruct.")
    warn_of_ignored(method)
    if weight is not None and not method.uses_weight():
        log.warning("algorithm=%s ignores weight with these settings.", method.algorithm)
    prior = moved(prior, start.device, start.real.dtype).frozen()
    term = SmoothTerm(data_term, start)
    result = minimise_smooth(prior, term, weight, method, callback or (lambda *_: None))
    _warn_if_short(method, result)
    return result


def warn_of_ignored(method: Method) -> None:
    for line in method.ignored():
        log.warning(line)


def _warn_if_short(method: Method, result: Reconstruction) -> None:
    if method.has_converged(*result) is False:
        log.warning(method.shortfall("The solve"))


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


def _as_floats(values: Tensor | np.ndarray, name: str) -> Tensor:
    """A tensor in at least float32, below which f is no longer an exact gradient."""
    if not isinstance(values, Tensor):  # torch takes only this machine's byte order
        array = as_array(values, name)
        values = torch.from_numpy(array.astype(array.dtype.newbyteorder("="), order="C"))
    return values.to(torch.promote_types(values.dtype, torch.float32))
