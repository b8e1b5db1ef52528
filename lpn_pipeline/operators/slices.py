"""A volume whose slices are each measured on their own."""

from collections.abc import Sequence
from statistics import fmean, median

import torch
from torch import Tensor

from lpn_pipeline.operators.base import LinearOperator, Weighting

#: The axis of a volume, (batch, channels, depth, height, width), along which its slices lie.
DEPTH = -3


class SliceWise(LinearOperator):
    """Applies operator k, times factor k, to slice k. The measurements are joined end to end."""

    def __init__(
        self,
        operators: Sequence[LinearOperator],
        shapes: Sequence[torch.Size],
        factors: Sequence[float],
    ) -> None:
        self.operators, self.shapes, self.factors = operators, shapes, factors

    def forward(self, image: Tensor) -> Tensor:
        parts = zip(self.operators, self.factors, _slices(image), strict=True)
        return torch.cat([factor * each.forward(part).flatten() for each, factor, part in parts])

    def adjoint(self, measurement: Tensor) -> Tensor:
        parts = zip(self.operators, self.factors, self._split(measurement), strict=True)
        return torch.stack([factor * each.adjoint(part) for each, factor, part in parts], DEPTH)

    def normal(self, image: Tensor) -> Tensor:
        parts = zip(self.operators, self.factors, _slices(image), strict=True)
        return torch.stack([factor**2 * each.normal(part) for each, factor, part in parts], DEPTH)

    def start(self, measurement: Tensor) -> Tensor:
        parts = zip(self.operators, self.factors, self._split(measurement), strict=True)
        return torch.stack([each.start(part / factor) for each, factor, part in parts], DEPTH)

    def weighting(self, like: Tensor) -> Weighting | None:
        """The slices' own weights, and the factors, which weigh one slice against another."""
        pairs = zip(self.operators, self._split(like), strict=True)
        own = [each.weighting(part) for each, part in pairs]
        if not any(own) and set(self.factors) == {1}:
            return None
        one = like.real.new_ones(1, 1, 1, 1)
        parts = [
            weighting or Weighting(each, 1.0, one)
            for weighting, each in zip(own, self.operators, strict=True)
        ]
        squares = [factor**2 for factor in self.factors]
        weights = [square * part.pixel_weights for square, part in zip(squares, parts, strict=True)]
        return Weighting(
            SliceWise([part.operator for part in parts], self.shapes, [1] * len(parts)),
            fmean(part.variance / square for square, part in zip(squares, parts, strict=True)),
            torch.stack(torch.broadcast_tensors(*weights), DEPTH),
        )

    def _split(self, measurement: Tensor) -> list[Tensor]:
        parts = measurement.split([shape.numel() for shape in self.shapes])
        return [part.view(shape) for part, shape in zip(parts, self.shapes, strict=True)]


class BatchAsVolume(LinearOperator):
    """An operator on a batch of images, as one on the volume whose slices they are."""

    def __init__(self, operator: LinearOperator) -> None:
        self.operator = operator

    def forward(self, image: Tensor) -> Tensor:
        return self.operator.forward(as_batch(image))

    def adjoint(self, measurement: Tensor) -> Tensor:
        return as_volume(self.operator.adjoint(measurement))

    def normal(self, image: Tensor) -> Tensor:
        return as_volume(self.operator.normal(as_batch(image)))

    def start(self, measurement: Tensor) -> Tensor:
        return as_volume(self.operator.start(measurement))

    def weighting(self, like: Tensor) -> Weighting | None:
        if (own := self.operator.weighting(like)) is None:
            return None
        return Weighting(BatchAsVolume(own.operator), own.variance, as_volume(own.pixel_weights))


def as_volume(batch: Tensor) -> Tensor:
    return batch.transpose(0, 1)[None].contiguous()


def as_batch(volume: Tensor) -> Tensor:
    return volume[0].transpose(0, 1).contiguous()


def joined(
    measurements: Sequence[Tensor], operators: Sequence[LinearOperator], noise_stds: Sequence[float]
) -> tuple[Tensor, SliceWise, float]:
    """The slices' problems as one of their volume, scaled so that all have the same noise."""
    noise_std = median(noise_stds)
    factors = [noise_std / own for own in noise_stds]
    parts = zip(factors, measurements, strict=True)
    measurement = torch.cat([factor * part.flatten() for factor, part in parts])
    shapes = [part.shape for part in measurements]
    return measurement, SliceWise(operators, shapes, factors), noise_std


def _slices(volume: Tensor) -> list[Tensor]:
    return [part.contiguous() for part in volume.unbind(DEPTH)]
