"""Print what becomes of random MR scans, sound and flawed, when they are given no key."""

from scripts.benchmarks.net import SOUND, report
from scripts.benchmarks.raw_mri.flaws import FLAWS
from scripts.benchmarks.raw_mri.trial import attempt
from scripts.command import run_script


def main(arguments: list[str] | None = None) -> None:
    report([SOUND, *FLAWS], attempt, arguments)


if __name__ == "__main__":
    run_script(main)
