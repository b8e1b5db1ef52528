"""Print how often flawed MR scans come out right, warned of, refused, or wrong in silence."""

import argparse
import logging
import math
import tempfile
from pathlib import Path

from scripts.benchmarks.raw_mri.flaws import FLAWS
from scripts.benchmarks.raw_mri.trial import OUTCOMES, attempt
from scripts.command import run_script
from scripts.markdown import markdown_table


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10, help="scans of each kind")
    parser.add_argument("--seed", type=int, default=1000, help="the first; tests use lower ones")
    options = parser.parse_args(arguments)
    logging.getLogger("lpn_pipeline.api").setLevel(logging.ERROR)
    rows, seeds = [], range(options.seed, options.seed + options.count)
    with tempfile.TemporaryDirectory() as folder:
        for flaw in FLAWS:
            trials = [attempt(flaw, seed, Path(folder)) for seed in seeds]
            counts = [str(sum(trial.outcome == name for trial in trials)) for name in OUTCOMES]
            errors = [trial.error for trial in trials if not math.isnan(trial.error)]
            rows.append([flaw, *counts, f"{max(errors):.1%}" if errors else ""])
    print(markdown_table(["flaw", *OUTCOMES, "largest error with no warning"], rows))


if __name__ == "__main__":
    run_script(main)
