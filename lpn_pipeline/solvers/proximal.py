"""The paper's five algorithms. Each yields its iterates for as long as it is asked.

`step` is η, in the units of the operator as it is: the guarantees need 0 < η < 1/‖A‖².
"""

from collections.abc import Iterator
from itertools import count

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.solvers.fidelity import DataTerm
from lpn_pipeline.solvers.interfaces import Prior, envelope_at
from lpn_pipeline.solvers.inversion import Inversion, ProxPoint
from lpn_pipeline.solvers.lbfgs import LBFGS, Point
from lpn_pipeline.solvers.record import Iterate
from lpn_pipeline.tensors import dot, norm


def pgd(prior: Prior, fidelity: DataTerm, step: float) -> Iterator[Iterate]:
    """x ← f(x − η∇fid(x)) lowers η·fid + φ."""
    return averaged(prior, fidelity, step, lambda_=1.0)


def averaged(prior: Prior, fidelity: DataTerm, step: float, lambda_: float) -> Iterator[Iterate]:
    """x ← (1 − λ)u + λf(u), with u = x − η∇fid(x), lowers η·fid + λ·M_{1−λ}φ."""
    _check_step(step, fidelity)
    _check_relaxation("lambda", lambda_)
    x = fidelity.start
    fid, gradient = fidelity(x)
    for evaluations in count(1):
        x, phi, phi_gradient = _prox(prior, torch.sub(x, gradient, alpha=step), lambda_)
        fid, gradient = fidelity(x)
        yield Iterate(x, step * fid + phi, norm(step * gradient + phi_gradient), evaluations)


def scaled(
    prior: Prior, fidelity: DataTerm, step: float, gamma: float, c: float = 1.0, p: float = 1.6
) -> Iterator[Iterate]:
    """x ← prox_γφ(x − η∇fid(x)), to a residual of C/(k + 1)^p. η·fid + γφ converges."""
    _check_step(step, fidelity)
    _check_relaxation("gamma", gamma)
    require(c > 0 and p > 1.5, f"The residuals {c}/(k+1)^{p} fall too slowly. Use C > 0, p > 1.5.")
    require_differentiable(prior, "scaled")
    x, inversion = fidelity.start, Inversion(prior, gamma)
    fid, gradient = fidelity(x)
    for k in count():
        (x, phi, phi_gradient), _ = inversion.solve(x - step * gradient, c / (k + 1) ** p)
        fid, gradient = fidelity(x)
        total_gradient = norm(step * gradient + gamma * phi_gradient)
        yield Iterate(x, step * fid + gamma * phi, total_gradient, inversion.evaluations)


def admm(prior: Prior, fidelity: DataTerm, step: float) -> Iterator[Iterate]:
    """x ← prox_ηfid(v − u), u ← u + x − v, v ← f(x + u).

    It lowers the augmented Lagrangian η·fid(x) + φ(v) + ⟨u, x − v⟩ + ½‖x − v‖².
    """
    _check_step(step, fidelity)
    x, optimiser = fidelity.start, LBFGS(convex=True)
    u = -step * fidelity(x)[1]
    v = _prox(prior, x + u).image
    for evaluations in count(2):
        x, weighted_fid = _fidelity_prox(fidelity, step, v - u, x, optimiser)
        u = u + x - v
        v, phi, _ = _prox(prior, x + u)
        gap = x - v
        lagrangian = weighted_fid + phi + dot(u, gap) + dot(gap, gap) / 2
        # The Lagrangian's gradients in x, v and u are x − v, 0 and x − v.
        yield Iterate(x, lagrangian, 2**0.5 * norm(gap), evaluations)


def ppm(prior: Prior, start: Tensor) -> Iterator[Iterate]:
    """x ← f(x) lowers φ. It ignores the measurement."""
    x = start
    for evaluations in count(1):
        x, phi, phi_gradient = _prox(prior, x)
        yield Iterate(x, phi, norm(phi_gradient), evaluations)


def _prox(prior: Prior, w: Tensor, lambda_: float = 1.0) -> ProxPoint:
    """(1 − λ)w + λf(w). That map is itself an LPN, whose envelope is λg."""
    envelope, gradient = envelope_at(prior, w)
    point = ProxPoint.of(w, lambda_ * envelope, lambda_ * gradient)
    return point if prior.guaranteed else point._replace(phi=0.0)


def _fidelity_prox(
    fidelity: DataTerm, step: float, centre: Tensor, guess: Tensor, optimiser: LBFGS
) -> tuple[Tensor, float]:
    """The prox of η·fid at `centre`, and η·fid there. Its condition number is below 2."""

    def objective(x: Tensor) -> Point:
        fid, gradient = fidelity(x)
        offset = x - centre
        return Point(x, step * fid + dot(offset, offset) / 2, step * gradient + offset)

    exact = torch.finfo(guess.dtype).eps * norm(centre)
    x, value, _ = optimiser.descend(objective, objective(guess), 50, exact)
    return x, value - norm(x - centre) ** 2 / 2


def require_differentiable(prior: Prior, algorithm: str) -> None:
    require(
        prior.differentiable,
        f"algorithm={algorithm} needs a differentiable activation, and this model has ReLU. "
        "Use algorithm=averaged, or train with activation=huberized_relu.",
    )


def _check_step(step: float, fidelity: DataTerm) -> None:
    eta = round(step * fidelity.lipschitz, 12)  # (1/L)·L can fall just short of 1
    require(
        0 < eta < 1, f"eta={eta:g} is outside the guarantee. Use 0 < eta < 1, in units of 1/‖A‖²."
    )


def _check_relaxation(key: str, value: float) -> None:
    require(
        0 < value <= 1, f"{key}={value:g} is outside the guarantee. Use 0 < {key} ≤ 1, or auto."
    )
