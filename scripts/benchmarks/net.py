"""Judging random scans against the run that was told everything, for either modality."""

import argparse
import logging
import math
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lpn_pipeline import InputError
from lpn_pipeline.api import ScanResult
from scripts.markdown import markdown_table

#: In dB, by which a run with no keys may trail the run that was told everything.
LARGEST_LOSS = 0.5
SOUND = "none"
OUTCOMES = ("right", "named", "false alarm", "wrong in silence", "misnamed")


class Trial(NamedTuple):
    #: In dB, behind the run that was told everything. Infinite if there is no image to compare.
    loss: float
    #: Of the findings, or the one message of a refusal.
    codes: tuple[str, ...]
    #: The codes, or the words of a refusal, that name this scan's own flaw.
    expected: Collection[str]

    @property
    def outcome(self) -> str:
        """Only "right" and "named" pass. "misnamed" is a wrong image under another warning."""
        if any(word in code for word in self.expected for code in self.codes):
            return "named"
        if self.loss <= LARGEST_LOSS:
            return "false alarm" if self.codes else "right"
        return "misnamed" if self.codes else "wrong in silence"


def judge(
    unaided: Callable[[], ScanResult],
    told: Callable[[], ScanResult],
    error: Callable[[np.ndarray], float],
    expected: Collection[str] = (),
) -> Trial:
    """`error` gives the RMS error of a run's images. `expected` is empty for a sound scan."""
    try:
        result = unaided()
    except InputError as refusal:
        return Trial(math.inf, (str(refusal),), expected)
    trial = Trial(math.nan, tuple(finding.code for finding in result.findings), expected)
    if trial.outcome == "named":
        return trial
    return trial._replace(loss=20 * math.log10(error(result.images) / error(told().images)))


def report(
    flaws: Iterable[str],
    attempt: Callable[[str, int, Path], Trial],
    arguments: list[str] | None = None,
) -> None:
    """A benchmark's command: print the outcomes for each flaw, and list the scans that failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sound", type=int, default=300, help="sound scans")
    parser.add_argument("--flawed", type=int, default=20, help="scans of each flaw")
    parser.add_argument("--seed", type=int, default=5000, help="the first; lower ones set limits")
    parser.add_argument("--only", nargs="+", help="the flaws to try")
    options = parser.parse_args(arguments)
    logging.getLogger("lpn_pipeline").setLevel(logging.ERROR)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for flaw in options.only or flaws:
            counts, losses = Counter[str](), []
            count = options.sound if flaw == SOUND else options.flawed
            for seed in range(options.seed, options.seed + count):
                trial = attempt(flaw, seed, Path(folder))
                counts[trial.outcome] += 1
                losses += [] if trial.codes else [trial.loss]
                if trial.outcome not in OUTCOMES[:2]:
                    failure = f"{trial.outcome}, {trial.loss:.2f} dB {' '.join(trial.codes)}"
                    print(f"{flaw}, seed {seed}: {failure}", flush=True)
            spread = f"{np.median(losses):.2f}, {max(losses):.2f}" if losses else ""
            rows.append([flaw, *(str(counts[outcome]) for outcome in OUTCOMES), spread])
    print(markdown_table(["flaw", *OUTCOMES, "dB lost with no warning: median, largest"], rows))
