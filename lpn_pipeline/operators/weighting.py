"""Weighted least squares, as an operator: with W the inverse variances, √W·y has white noise."""

import math
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.operators.base import LinearOperator, Weighting


class Weighted(LinearOperator):
    """√W·A, for the measurement √W·y that `weigh` gives.

    `weights` is W, which broadcasts to the measurement. It is 0 for a bad sample.
    """

    def __init__(self, operator: LinearOperator, weights: Tensor) -> None:
        require(
            (weights.isfinite() & (weights >= 0)).all() and weights.any(),
            "The weights must be finite, not negative, and not all zero. Give a bad sample 0.",
        )
        self.operator, self.weights, self.axes = operator, weights, operator.axes
        self._root = weights.sqrt()

    def weigh(self, measurement: Tensor) -> Tensor:
        """√W·y. A sample of no weight becomes 0, even if it was not finite."""
        root = _like(self._root, measurement)
        return torch.where(root > 0, root * measurement, 0)

    def unweigh(self, measurement: Tensor) -> Tensor:
        """y from √W·y, with samples of no weight interpolated along the last axis.

        A whole row of them is interpolated between the rows on either side.
        """
        root = _like(self._root, measurement)
        values = measurement * torch.where(root > 0, 1 / root, 0)
        for filling in self._fillings:
            values = filling(values)
        return values

    def forward(self, image: Tensor) -> Tensor:
        measurement = self.operator.forward(image)
        return _like(self._root, measurement) * measurement

    def adjoint(self, measurement: Tensor) -> Tensor:
        return self.operator.adjoint(_like(self._root, measurement) * measurement)

    def start(self, measurement: Tensor) -> Tensor:
        return self.operator.start(self.unweigh(measurement))

    def typical_variance(self) -> float:
        """The mean of 1/W over the good samples, with its few largest values held back."""
        weights = self.weights.cpu()
        variances = 1 / weights[weights > 0]
        most = variances.kthvalue(math.ceil(0.99 * len(variances))).values
        return variances.clamp(max=most).mean().item()

    def weighting(self, like: Tensor) -> Weighting:
        ones, weights = torch.ones_like(like), _like(self.weights, like)
        total, count = (self.operator.adjoint(each).abs() for each in (weights * ones, ones))
        mean = torch.where(count > 0, total / count, weights.mean())
        least = torch.where(weights > 0, weights, weights.max()).min()
        pixel_weights = mean.clamp(least / 2, weights.max())
        return Weighting(self.operator, self.typical_variance(), pixel_weights)

    @cached_property
    @torch.inference_mode(False)
    def _fillings(self) -> list["_Filling"]:
        known = torch.atleast_2d(self.weights.cpu() > 0)
        steps = (known, -1), (known.any(-1, keepdim=True), -2)
        return [
            _Filling.of(good, axis)
            for good, axis in steps
            if (~good & good.any(axis, keepdim=True)).any()
        ]


class _Filling(NamedTuple):
    """Linear interpolation between the nearest known samples along an axis."""

    axis: int
    before: Tensor
    after: Tensor
    share: Tensor

    @classmethod
    def of(cls, known: Tensor, axis: int) -> "_Filling":
        known, length = known.movedim(axis, -1), known.shape[axis]
        places = torch.arange(length)
        before = torch.where(known, places, -1).cummax(-1).values
        after = torch.where(known, places, length).flip(-1).cummin(-1).values.flip(-1)
        before = torch.where(before < 0, after, before).clamp(max=length - 1)
        after = torch.where(after == length, before, after)
        share = (places - before) / (after - before).clamp(min=1)
        return cls(axis, *(part.movedim(-1, axis) for part in (before, after, share)))

    def __call__(self, values: Tensor) -> Tensor:
        before, after = (
            values.gather(self.axis, places.to(values.device).expand(values.shape))
            for places in (self.before, self.after)
        )
        return before + _like(self.share, values) * (after - before)


def _like(factors: Tensor, measurement: Tensor) -> Tensor:
    return factors.to(measurement.device, measurement.real.dtype)
