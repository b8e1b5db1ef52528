"""What a check found to be wrong with a scan."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby

_MOST_RANGES = 6


@dataclass(frozen=True)
class Finding:
    """One reason to distrust the images. As text, it is the warning that the user sees."""

    #: The kind of flaw, such as "truncated". Programs may rely on it.
    code: str
    #: What is wrong, and the key that mends it.
    advice: str
    #: What the check measured, and the limit that it passed, where the check has numbers.
    measured: float | None = None
    limit: float | None = None
    #: The slices that it concerns. Empty for the whole scan.
    slices: tuple[int, ...] = ()

    def __str__(self) -> str:
        return f"{named_slices(self.slices)}: {self.advice}" if self.slices else self.advice


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """Join the findings that differ only in their slices, keeping the first one's numbers."""
    joined: dict[tuple[str, str], Finding] = {}
    for finding in findings:
        first = joined.setdefault(key := (finding.code, finding.advice), finding)
        joined[key] = replace(first, slices=tuple(sorted({*first.slices, *finding.slices})))
    return list(joined.values())


def named_slices(slices: tuple[int, ...]) -> str:
    """Rising slice numbers as text, such as "Slices 0–3, 7"."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(slices), lambda p: p[1] - p[0])]
    ranges = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    more = " and more" if len(ranges) > _MOST_RANGES else ""
    return f"Slice{'s' * (len(slices) > 1)} {', '.join(ranges[:_MOST_RANGES])}{more}"
