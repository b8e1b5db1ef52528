"""Cutting the wanted slices into slabs that fit in memory. Each slab is a problem of its own."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from lpn_pipeline.errors import InputError
from lpn_pipeline.memory import OWN_GIGABYTES, available_gigabytes
from lpn_pipeline.pipeline.source import Source

#: The neighbours on each side that are solved with a slab, and thrown away.
MARGINS = {"slices": 4, "frames": 10}
#: Longer slabs would save little of that, and be saved and shared among ranks less often.
LONGEST = {"slices": 56, "frames": 120}


class Slab(NamedTuple):
    solved: range
    #: The slices that are wanted of it.
    kept: list[int]


@dataclass
class Layout:
    """The slabs of a whole job. They do not depend on what a rank or a restart has left to do."""

    source: Source
    #: The key: "auto" couples the slices that the file calls neighbours, if they fit.
    across: bool | str = False
    ranks: int = 1
    slabs: list[Slab] = field(init=False)
    #: What the prior couples: "slices", "frames", or None.
    kind: str | None = field(init=False)
    notes: list[str] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        request = self.source.request
        self._most = request.memory_gigabytes or available_gigabytes(request.device, self.ranks)
        self.gigabytes = request.memory_gigabytes or self._most / 2
        try:
            self._cut(bool(self.across))
        except _TooLarge as shortfall:
            if self.across != "auto":
                raise
            self._cut(False)
            self.notes.append(
                f"prior across {self.source.across}: off, as it needs "
                f"memory_gigabytes={shortfall.needed:g}"
            )
        if self.kind:
            self.notes.append(f"prior across {self.kind}: on (override with across=false)")
        if (count := sum(len(slab.solved) > 1 for slab in self.slabs)) > 1:
            self.notes.append(f"slabs: {count}, within memory_gigabytes={self.gigabytes:.3g}")

    def _cut(self, couples: bool) -> None:
        source, self.slabs = self.source, []
        self.kind = None
        wanted = sorted(source.indices) if couples or source.is_joint else source.indices
        for run, indices in groupby(wanted, lambda index: self.run_of(index, couples)):
            if couples and len(run) > 1:
                self.kind = source.across
            margin = MARGINS[source.across] if couples else 0
            self.slabs += self._slabs_of(run, list(indices), margin)

    def run_of(self, index: int, couples: bool = True) -> range:
        """The slices that may be solved together with this one."""
        if not (couples or self.source.is_joint):
            return range(index, index + 1)
        stated, place = self.source.neighbours(index), self.source.place(index)
        if len(stated) == 1 and self.across is True and place.frames == 1:
            return range(index - place.position, index - place.position + place.length)
        return stated

    def _slabs_of(self, run: range, wanted: list[int], margin: int) -> Iterator[Slab]:
        def widened(kept: list[int]) -> range:
            return range(max(kept[0] - margin, run.start), min(kept[-1] + 1 + margin, run.stop))

        gaps = [k + 1 for k, (a, b) in enumerate(pairwise(wanted)) if b - a > 2 * margin + 1]
        for first, stop in pairwise([0, *gaps, len(wanted)]):
            group = wanted[first:stop]
            whole, span = widened(group), group[-1] + 1 - group[0]
            longest = self._longest(whole, margin)
            count = 1 if longest == len(whole) else math.ceil(span / (longest - 2 * margin))
            for _, part in groupby(group, lambda index: (index - group[0]) * count // span):  # noqa: B023
                kept = list(part)
                yield Slab(widened(kept), kept)

    def _longest(self, whole: range, margin: int) -> int:
        """The most slices that fit. A cone's rays fan out, so both ends of the volume are tried."""
        source, least = self.source, min(2 * margin + 1, len(whole))

        def needs(count: int) -> float:
            ends = whole[:count], whole[-count:]
            return OWN_GIGABYTES + max(map(self.source.slab_bytes, ends)) / 1e9

        # By default, what cannot be made smaller may take the whole machine.
        is_smallest = least == 1 or self.across != "auto"
        if needs(least) > (self._most if is_smallest else self.gigabytes):
            raise _TooLarge(self.source, needs(least), self._most, least)
        most = source.longest_slab(whole, margin) if source.is_joint else LONGEST[source.across]
        most = min(most, len(whole))
        return max(bisect_right(range(1, most + 1), self.gigabytes, key=needs), least)


class _TooLarge(InputError):
    def __init__(self, source: Source, needed: float, allowed: float, slices: int) -> None:
        self.needed = math.ceil(100 * needed) / 100
        ways = [f"set memory_gigabytes={self.needed:g} on a machine that has them"]
        ways += ["across=false"] * (slices > 1) + list(source.smaller_with)
        subject = f"A slab of {slices} {source.across}" if slices > 1 else "One slice"
        super().__init__(
            f"{subject} needs {self.needed:g} GB, and this process may use {allowed:.3g}. "
            f"To make it fit, {', or '.join(ways)}."
        )
