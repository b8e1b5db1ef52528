"""Slices that stay in their file until they are asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

#: The slices that a survey chooses from.
SAMPLED = 10


def spread(length: int, most: int) -> list[int]:
    """At most so many positions, evenly spread, without the very ends."""
    return sorted({length * (2 * n + 1) // (2 * most) for n in range(most)})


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

    def repeated(self, times: int) -> "LazySlices":
        """With each slice so many times in a row."""
        return LazySlices(self.length * times, lambda position: self.read(position // times))

    def binned(self, factor: int) -> "LazySlices":
        """Each is the mean of so many neighbours. Any that are left over at the end are dropped."""

        def mean(position: int) -> np.ndarray:
            return np.mean([self.read(position * factor + n) for n in range(factor)], 0)

        return LazySlices(self.length // factor, mean)

    def remembering(self) -> "LazySlices":
        """Keeps the latest slice, for a caller that asks again and changes nothing in it."""
        return LazySlices(self.length, lru_cache(maxsize=1)(self.read))
