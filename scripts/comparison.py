"""Train a small LPN and a CNN, and compare them with the classical, wavelet and TV baselines."""

import argparse
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.errors import require
from scripts.command import run_script

TRAININGS = {
    "LPN": "architecture.width=16 steps=150 batch_size=2 micro_batch_size=1",
    "CNN": "architecture=cnn architecture.width=16 architecture.depth=5 noise_std=0.035 "
    "steps=3000 crop=[40,40]",
}
#: The CNN's λ was chosen on a validation slice. Its automatic one is too small to settle in time.
WEIGHTS = {"CNN": ["lambda=0.06"]}
PROBLEMS = "problem=ct_low_dose,ct_sparse_view slices=3 seed=0,1"
#: What marks a folder as this script's own, and so as safe to empty.
MARK = "comparison.txt"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--data", type=Path, help="CT images in train/ and test/")
    options = parser.parse_args(arguments)
    output = options.output.absolute()
    require(
        (output / MARK).exists() or not any(output.glob("*")),
        f"{output} holds other files. Give a new folder.",
    )
    shutil.rmtree(output, ignore_errors=True)
    output.mkdir(parents=True)
    (output / MARK).write_text("`make comparison` empties this folder each time.\n")

    root = options.data.absolute() if options.data else _split_samples(output / "images")
    data = ["dataset=folder", f"dataset.root={root}", "dataset.modality=ct", "wandb.mode=disabled"]

    def reconstruct(name: str, *keys: str) -> None:
        folder = f"hydra.sweep.dir={output / 'runs' / name}"
        _command("reconstruct", "-m", *data, *keys, *PROBLEMS.split(), folder)

    def learn(name: str) -> None:
        model = output / "models" / name
        keys = [*TRAININGS[name].split(), "validation_images=0", f"hydra.run.dir={model}"]
        _command("train", *data, *keys)
        reconstruct(name, f"checkpoint={model}", *WEIGHTS.get(name, ()))

    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(learn, name) for name in TRAININGS]
        jobs.append(pool.submit(reconstruct, "baselines", "algorithm=classical,wavelet,tv"))
        for job in jobs:
            job.result()
    sweeps = (output / "runs" / name for name in ("baselines", "CNN", "LPN"))
    _command("report", *map(str, sweeps), "--output", str(output))
    print(
        f"{(output / 'table.md').read_text(encoding='utf-8')}\nFigure: {output / 'comparison.png'}"
    )


def _split_samples(root: Path) -> Path:
    """Hold out the first sample image, and train on the other two, which are of other people."""
    for index, image in enumerate(open_dataset("sample", modality="ct").split("all")):
        folder = root / ("train" if index else "test")
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / f"{index}.npy", image)
    return root


def _command(name: str, *words: str) -> None:
    """Run one of the commands as a user would, on one thread, since two run at once."""
    print(f"lpn-{name}", *words, flush=True)
    code = f"from lpn_pipeline.apps.commands import {name}; {name}()"
    done = subprocess.run(
        [sys.executable, "-c", code, *words],
        env=os.environ | {"OMP_NUM_THREADS": "1", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    require(not done.returncode, f"lpn-{name} failed: {done.stderr.strip().rpartition(chr(10))[2]}")


if __name__ == "__main__":
    run_script(main)
