"""The slices of the scans, and which of their samples train and which validate."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.datasets.slices import select_slices
from lpn_pipeline.errors import require
from lpn_pipeline.files import digest
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.held_out import Divisible, Judge, divisible
from lpn_pipeline.pipeline.measured import Measured

#: So many prepared slices stay in memory.
_REMEMBERED = 16


class Trial(NamedTuple):
    problem: Acquisition
    judge: Judge
    whole: Acquisition


class MeasuredSlices:
    """A slice that validates keeps some of its groups for that alone. The rest of it trains."""

    def __init__(self, sources: Sequence[Measured], validated: int) -> None:
        require(sources, "loss=held_out has no scan to learn from. Give at least one.")
        require(
            len({source.modality for source in sources}) == 1,
            "Some of the scans are CT and some MRI, and a prior serves one of them. Train on each.",
        )
        require(validated, "loss=held_out keeps the best validated model. Set validation_images=2.")
        self.sources, self.modality = sources, sources[0].modality
        self._places = [(source, index) for source in sources for index in source.planes()]
        self._slice = lru_cache(_REMEMBERED)(self._prepared)
        spread = select_slices(len(self), validated)
        #: The numbers of the slices that validate.
        self.validated = [*dict.fromkeys(map(self._next_with_signal, spread))]
        # So that a scan with too few groups is refused before any work.
        for source in sources:
            self._next_with_signal(self._places.index((source, source.planes()[0])))

    def __len__(self) -> int:
        return len(self._places)

    def fingerprint(self) -> str:
        return digest(*(source.fingerprint() for source in self.sources))

    def whole(self, number: int) -> Acquisition:
        return self._slice(number).whole

    def validation(self, number: int) -> Trial:
        divided, reserved = self._slice(number), self._reserved(number)
        return Trial(divided.without(reserved), divided.judge(reserved), divided.whole)

    def training(self, seed: int) -> Trial:
        random = np.random.default_rng(seed)
        number = self._next_with_signal(int(random.integers(len(self))))
        divided, reserved = self._slice(number), self._reserved(number)
        free = np.setdiff1d(np.arange(divided.count), reserved.numpy())
        runs = np.array_split(free, max(round(len(free) / divided.one_in), 1))
        held = torch.tensor([random.choice(run) for run in runs])
        part = divided.without(torch.cat([reserved, held]))
        return Trial(part, divided.judge(held), divided.whole)

    def _reserved(self, number: int) -> Tensor:
        divided = self._slice(number)
        groups, stride = torch.arange(divided.count), divided.one_in
        return groups[stride // 2 :: stride] if number in self.validated else groups[:0]

    def _next_with_signal(self, number: int) -> int:
        """An empty slice of a volume has nothing to teach."""
        numbers = ((number + step) % len(self) for step in range(len(self)))
        found = next((n for n in numbers if self.whole(n).measurement.any()), None)
        require(found is not None, "The chosen slices hold only zeros. Choose others.")
        return found or 0

    def _prepared(self, number: int) -> Divisible:
        source, index = self._places[number]
        divided = divisible(source.acquire_plane(index), source.request.problem.projector)
        with source.naming(index):
            require(
                divided.count >= divided.fewest or not divided.whole.measurement.any(),
                f"It has {divided.count} {divided.noun}, and loss=held_out needs "
                f"{divided.fewest} to leave some out. Train on a scan with more.",
            )
        return divided
