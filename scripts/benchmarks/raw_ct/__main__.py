"""Print how often flawed CT scans come out right, warned of, refused, or wrong in silence."""

import argparse
import logging
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from scripts.benchmarks.raw_ct.flaws import FLAWS, random_case
from scripts.benchmarks.raw_ct.trial import attempt
from scripts.markdown import markdown_table

OUTCOMES = ("right", "warned", "refused", "wrong in silence")
#: Clean scans are this many times as many as those of each flaw.
CLEAN_SHARE = 5


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20, help="scans for each flaw")
    parser.add_argument(
        "--seed", type=int, default=1000, help="the first; lower ones set the limits"
    )
    parser.add_argument("--algorithm", default="auto")
    options = parser.parse_args(arguments)
    logging.getLogger("lpn_pipeline.api").setLevel(logging.ERROR)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for flaw in FLAWS:
            count = options.count * (CLEAN_SHARE if flaw == "none" else 1)
            seeds = range(options.seed, options.seed + count)
            trials = [
                attempt(random_case(seed, flaw), Path(folder), options.algorithm) for seed in seeds
            ]
            counts = Counter(trial.outcome for trial in trials)
            silent = [trial.error for trial in trials if not (trial.warnings or trial.refusal)]
            errors = f"{np.median(silent):.1%}, {max(silent):.1%}" if silent else ""
            rows.append([flaw, *(str(counts[outcome]) for outcome in OUTCOMES), errors])
    print(markdown_table(["flaw", *OUTCOMES, "error with no warning: median, largest"], rows))


if __name__ == "__main__":
    main()
