"""Slices that stay in their file until they are asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class LazySlices:
    length: int
    read: Callable[[int], np.ndarray]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, position: int) -> np.ndarray:
        return self.read(range(self.length)[position])

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self.read, range(self.length))

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "LazySlices":
        return LazySlices(self.length, lambda position: change(self.read(position)))

    def remembering(self) -> "LazySlices":
        """Keeps the latest slice, for a caller that asks again and changes nothing in it."""
        return LazySlices(self.length, _Latest(self.read))


@dataclass
class _Latest:
    read: Callable[[int], np.ndarray]
    kept: dict[int, np.ndarray] = field(default_factory=dict)

    def __call__(self, position: int) -> np.ndarray:
        if position not in self.kept:
            self.kept = {position: self.read(position)}
        return self.kept[position]
