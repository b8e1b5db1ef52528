"""Print how random CT scans, sound and flawed, fare against the run that was told everything."""

from functools import partial

from scripts.benchmarks.net import report
from scripts.benchmarks.raw_ct.flaws import FLAWS
from scripts.benchmarks.raw_ct.trial import attempt
from scripts.command import run_script

if __name__ == "__main__":
    run_script(partial(report, FLAWS, attempt))
