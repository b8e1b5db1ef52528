"""`make benchmark-speed`: the product against its peers, and its growth with the image."""

import argparse
import os
import platform
import re
from importlib import import_module
from pathlib import Path

from tqdm import tqdm

from scripts.benchmarks.speed.pairs import HEADINGS
from scripts.benchmarks.speed.timing import time_in_turns
from scripts.command import run_script
from scripts.markdown import markdown_table


def _modules_with(function: str) -> list[str]:
    """Found by their text. Every timed process imports this file, so they must load on demand."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return [file.stem for file in files if f"\ndef {function}(" in file.read_text("utf-8")]


#: A row is a module with `pairs(shrink)` for the table, or `sections(shrink, cpu_time)` below it.
PAIRED, SECTIONED = _modules_with("pairs"), _modules_with("sections")
ROWS = list(dict.fromkeys(PAIRED + SECTIONED))


def main(arguments: list[str] | None = None) -> None:
    options = _parse(arguments)
    chosen = [name for name in ROWS if name in (options.rows or ROWS)]
    modules = [import_module(f"{__package__}.{name}") for name in chosen if name in PAIRED]
    pairs = [pair for module in modules for pair in module.pairs(options.shrink)]
    print(f"{_machine()}; {'CPU' if options.cpu_time else 'wall'} time")
    if pairs:
        rows = [
            pair.row(*time_in_turns([pair.product, pair.peer], pair.repeats, options.cpu_time))
            for pair in tqdm(pairs, "Timing pairs")
        ]
        print("\nThe ratio is the peer's cost over the product's. Memory is product / peer.\n")
        print(markdown_table(HEADINGS, rows), flush=True)
    for name in (name for name in chosen if name in SECTIONED):
        module = import_module(f"{__package__}.{name}")
        for section in module.sections(options.shrink, options.cpu_time):
            print(f"\n{section}", flush=True)


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(["rows:", *(f"  {name:<13}{_summary(name)}" for name in ROWS)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("rows", nargs="*", help="any of those below; all by default")
    parser.add_argument(
        "--cpu-time", action="store_true", help="count CPU time, for one thread on a busy machine"
    )
    parser.add_argument(
        "--shrink", type=int, choices=(1, 2, 4, 8), default=1, help="divide image sides by this"
    )
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"There is no row {unknown[0]}. Use any of {', '.join(ROWS)}.")
    return options


def _summary(row: str) -> str:
    """The first line of its module's docstring."""
    return Path(__file__).with_name(f"{row}.py").read_text("utf-8").splitlines()[0].strip('"')


def _machine() -> str:
    import torch

    described = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.+)", described.read_text()) if described.exists() else []
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, "
        f"threads: {torch.get_num_threads()}; "
        f"Python {platform.python_version()}, torch {torch.__version__}"
    )


if __name__ == "__main__":
    run_script(main)
