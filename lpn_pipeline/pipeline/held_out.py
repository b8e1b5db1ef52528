"""Dividing a measured slice into the samples that are solved from, and those that judge the result.

The noise of the two is independent, so the error on the second is the true error plus a constant
(Yaman et al. 2020; Hendriksen et al. 2020).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.ct.operators.base import Projector
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI
from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.mri.survey.espirit import LARGEST_CALIBRATION
from lpn_pipeline.mri.survey.sampling import calibration_region, narrowed
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.weighting import Weighted


class Judge(NamedTuple):
    operator: LinearOperator
    measurement: Tensor
    #: Makes each part of a residual count about as it does in the image.
    emphasised: Callable[[Tensor], Tensor] = lambda residual: residual
    #: Measures the samples that are always solved from, and so never judge.
    unjudged: LinearOperator | None = None


class Divisible(ABC):
    """A slice whose samples come in `count` groups. Each group is used or left out as a whole."""

    #: What the groups are, and how many it takes to train and to validate.
    noun: str
    fewest: ClassVar[int] = 8
    count: int
    #: One group in so many is left out.
    one_in: ClassVar[int] = 6

    def __init__(self, whole: Acquisition) -> None:
        self.whole = whole

    def without(self, groups: Tensor) -> Acquisition:
        """The problem that is left without these."""
        operator, measurement = self._rest(groups)
        return replace(self.whole, operator=operator, measurement=measurement)

    @abstractmethod
    def judge(self, groups: Tensor) -> Judge: ...

    @abstractmethod
    def _part(self, chosen: Tensor, /) -> tuple[LinearOperator, Tensor]: ...

    def _rest(self, groups: Tensor) -> tuple[LinearOperator, Tensor]:
        is_kept = torch.ones(self.count, dtype=torch.bool).index_fill(0, groups, False)
        return self._part(is_kept.nonzero()[:, 0])


def divisible(whole: Acquisition, projector: str = "auto") -> Divisible:
    if isinstance(whole.operator, MultiCoilMRI):
        return _OnTheGrid(whole)
    return (
        _Shots(whole) if isinstance(whole.operator, NonCartesianMRI) else _Views(whole, projector)
    )


class _Views(Divisible):
    noun, fewest = "views", 18

    def __init__(self, whole: Acquisition, projector: str) -> None:
        super().__init__(whole)
        operator, self._kind, self._weights = whole.operator, projector, None
        if isinstance(operator, Weighted):
            self._weights = operator.weights.expand(whole.measurement.shape[-2:])
            operator = operator.operator
        assert isinstance(operator, Projector)
        self._geometry, self.count = operator.geometry, len(operator.geometry.degrees)

    def judge(self, groups: Tensor) -> Judge:
        operator, measurement = self._part(groups)
        weights = torch.ones_like(measurement) if self._weights is None else self._weights[groups]
        return Judge(operator, measurement, partial(_without_stripes_and_ramped, weights.sqrt()))

    def _part(self, views: Tensor) -> tuple[LinearOperator, Tensor]:
        degrees = tuple(self._geometry.degrees[view] for view in views.tolist())
        operator: LinearOperator = make_projector(
            replace(self._geometry, degrees=degrees), self._kind
        )
        if self._weights is not None:
            operator = Weighted(operator, self._weights[views])
        return operator, self.whole.measurement[..., views, :]


def _without_stripes_and_ramped(roots: Tensor, residual: Tensor) -> Tensor:
    """Filters the views by the root of the ramp, less what they all share.

    That is a stripe. Rings in the image would explain it, and must earn nothing by that.
    """
    stripes = (roots * residual).sum(-2, True) / roots.square().sum(-2, True).clamp(min=1e-12)
    residual, bins = residual - roots * stripes, residual.shape[-1]
    mirrored = torch.cat([residual, residual.flip(-1)], -1)
    ramp = torch.fft.rfftfreq(2 * bins).to(residual)
    return torch.fft.irfft(torch.fft.rfft(mirrored) * ramp.sqrt())[..., :bins]


class _OnTheGrid(Divisible):
    """Single points are left out, since without whole lines the problem would be another one.

    The centre of k-space gave the coil maps, so it is always solved from.
    """

    noun, fewest, one_in = "points outside the calibration region", 100, 5

    def __init__(self, whole: Acquisition) -> None:
        super().__init__(whole)
        assert isinstance(whole.operator, MultiCoilMRI)
        self._operator = whole.operator
        held = self._operator.mask.cpu().expand(whole.measurement.shape[-2:]) != 0
        centre = narrowed(calibration_region(held), held.shape, LARGEST_CALIBRATION)
        self._shape = held.shape
        held[centre] = False
        self._unjudged, _ = self._part(~held)
        places = held.flatten().nonzero()[:, 0]
        self.count = len(places)
        # In their own order, every fifth point would make a lattice, which folds the image.
        self._places = places[
            torch.randperm(self.count, generator=torch.Generator().manual_seed(0))
        ]

    def _rest(self, groups: Tensor) -> tuple[LinearOperator, Tensor]:
        return self._part(~self._mask_of(groups))

    def judge(self, groups: Tensor) -> Judge:
        return Judge(*self._part(self._mask_of(groups)), unjudged=self._unjudged)

    def _mask_of(self, groups: Tensor) -> Tensor:
        none = torch.zeros(self._shape.numel(), dtype=torch.bool)
        return none.index_fill(0, self._places[groups], True).view(self._shape)

    def _part(self, wanted: Tensor) -> tuple[LinearOperator, Tensor]:
        mask = self._operator.mask * wanted.to(self._operator.mask)
        operator = MultiCoilMRI(self._operator.maps, mask, self._operator.real)
        return operator, self.whole.measurement * mask


class _Shots(Divisible):
    noun = "spokes or interleaves"

    def __init__(self, whole: Acquisition) -> None:
        super().__init__(whole)
        assert isinstance(whole.operator, NonCartesianMRI)
        self._operator, self.count = whole.operator, whole.measurement.shape[-2]

    def judge(self, groups: Tensor) -> Judge:
        operator, measurement = self._part(groups)
        roots = self._operator.nufft.density_weights[groups].sqrt().to(measurement.device)
        return Judge(operator, measurement, lambda residual: roots * residual)

    def _part(self, shots: Tensor) -> tuple[LinearOperator, Tensor]:
        whole = self._operator
        operator = NonCartesianMRI(whole.maps, whole.nufft.trajectory[shots], whole.real)
        return operator, self.whole.measurement[..., shots, :]
