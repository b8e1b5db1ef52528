"""Slices that stay in their file until they are asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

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
        return LazySlices(self.length, lru_cache(maxsize=1)(self.read))
