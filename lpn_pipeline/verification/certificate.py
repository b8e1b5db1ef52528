"""Checking that a model is an LPN: first its structure, then the numbers that follow from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import torch

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.choice import ALGORITHM_NAMES, BASELINES
from lpn_pipeline.verification import descent
from lpn_pipeline.verification.coupled import CoupledProbes
from lpn_pipeline.verification.probes import NotApplicable, Probes, Verdict

Group = Literal["structure", "numbers"]


class Check(NamedTuple):
    name: str
    group: Group
    #: Finite or None, so that JSON can hold them.
    value: float | None
    limit: float | None
    status: Literal["pass", "fail", "skip"]
    detail: str


@dataclass(frozen=True)
class Certificate:
    """The checks of a model. It prints as a table, and is true only if none has failed."""

    checks: list[Check]

    @property
    def passed(self) -> bool:
        return all(check.status != "fail" for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        rows = [("group", "check", "status", "value", "limit", "detail")] + [
            (group, name, status.replace("fail", "FAIL"), _number(value), _number(limit), detail)
            for name, group, value, limit, status, detail in self.checks
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def certify(lpn: LPN, seed: int = 0) -> list[Check]:
    """Run every check, on copies of the model. One that raises an error has failed."""
    probes = Probes(lpn, seed)
    structure: dict[str, Callable[[], Verdict]] = {
        "finite weights": partial(_finite_weights, lpn),
        "signs": partial(_signs, lpn),
        "alpha": partial(_alpha, lpn),
        "growth": probes.growth,
        "curvature": probes.curvature,
    }
    numbers: dict[str, Callable[[], Verdict]] = {
        "gradient": probes.gradient,
        "symmetry": probes.symmetry,
        "monotonicity": probes.monotonicity,
        "shifted prior": partial(probes.monotonicity, shifted=True),
        "prox identity": probes.prox_identity,
        **{
            f"descent: {name}": partial(descent.descends, probes, name)
            for name in ALGORITHM_NAMES
            if name not in BASELINES
        },
        "S1": partial(descent.sufficient_decrease, probes),
        "S2": partial(descent.relative_error, probes),
        "float32": probes.float32,
    }
    for kind in dict.fromkeys(["slices", *lpn.couplings]):
        coupled = CoupledProbes(lpn, seed, kind)
        numbers[f"across {kind}: growth"] = coupled.growth
        numbers[f"across {kind}: curvature"] = coupled.curvature
        numbers[f"across {kind}: gradient"] = coupled.gradient
        numbers[f"across {kind}: descent"] = partial(descent.descends, coupled, "envelope")
    with torch.inference_mode(False), torch.no_grad():
        return [
            *(_run(name, "structure", measure) for name, measure in structure.items()),
            *(_run(name, "numbers", measure) for name, measure in numbers.items()),
        ]


def _run(name: str, group: Group, measure: Callable[[], Verdict]) -> Check:
    try:
        *numbers, holds, detail = measure()
    except NotApplicable as reason:
        return Check(name, group, None, None, "skip", str(reason))
    except Exception as error:  # a user's network can raise anything
        cause = str(error).partition("\n")[0]
        return Check(name, group, None, None, "fail", f"{type(error).__name__}: {cause}")
    value, limit = (number if math.isfinite(number) else None for number in numbers)
    return Check(name, group, value, limit, "pass" if holds else "fail", detail)


def _finite_weights(lpn: LPN) -> Verdict:
    count = sum(int((~weight.isfinite()).sum()) for weight in (*lpn.parameters(), *lpn.buffers()))
    return Verdict.at_most(count, 0, "weights that are NaN or infinite")


def _signs(lpn: LPN) -> Verdict:
    if not (weights := lpn.non_negative_weights()):
        raise NotApplicable("this network has no weights of constrained sign")
    count = sum(int((weight < 0).sum()) for weight in weights)
    return Verdict.at_most(count, 0, "negative weights where convexity forbids them")


def _alpha(lpn: LPN) -> Verdict:
    if not lpn.guaranteed:
        return Verdict(0, 1, False, "an unconstrained network has no α")
    return Verdict(lpn.alpha, 1, 0 < lpn.alpha < 1, "α lies strictly between 0 and 1")


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"1 - {1 - value:.1g}" if 0 < 1 - value < 1e-4 else f"{value:.4g}"
