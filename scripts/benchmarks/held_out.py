"""`make benchmark-held-out`: training with no clean image, beside training against the truth."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import nibabel
import numpy as np
import torch
from tifffile import imread
from torch import Tensor

from lpn_pipeline import load_lpn, read_scan, reconstruct_scan, train
from lpn_pipeline.api import ScanResult
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.operators.cartesian import centred_fft
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.choice import bundled_name
from lpn_pipeline.pipeline.reconstruction import measured_source
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.scans.scan import Scan
from lpn_pipeline.training.checkpoints import Checkpoint
from lpn_pipeline.training.fit import fit
from lpn_pipeline.training.held_out.loss import HeldOut
from lpn_pipeline.training.held_out.session import HeldOutSession
from lpn_pipeline.training.held_out.slices import MeasuredSlices
from lpn_pipeline.training.losses import log_error
from lpn_pipeline.training.recipe import DEFAULTS, Recipe
from lpn_pipeline.training.solver_loss import solved_with_gradients
from scripts.benchmarks import measured
from scripts.command import run_script
from scripts.markdown import markdown_table

SIDE, SLICES = 96, 8
STRENGTHS = (0.7, 1, 1.4, 2, 2.8)


class Simulation(NamedTuple):
    scan: Scan
    truths: np.ndarray

    def psnr(self, lpn: LPN, strength: float = 1) -> float:
        keys = {"algorithm": "envelope", "across": False, "strength": strength}
        images = reconstruct_scan(self.scan, lpn=lpn, **keys).images  # type: ignore[arg-type]
        return float(-10 * np.log10(np.square(images - self.truths).mean((1, 2))).mean())


@dataclass
class AgainstTruth(HeldOut):
    """The same steps on the same slices, from all their samples, with the truth as the judge."""

    truths: np.ndarray

    def of_seed(self, lpn: LPN, seed: int) -> Tensor:
        random = np.random.default_rng(seed)
        whole = self.slices.whole(number := int(random.integers(len(self.slices))))
        image = solved_with_gradients(lpn, whole, self.iterations, self.unrolled_steps, random)
        return log_error(whole.to_image(image), torch.from_numpy(self.truths[number]))


def bone(data: Path, split: str) -> Simulation:
    """36 views of crops, with noise of 0.7."""
    random, stack = np.random.default_rng(len(split)), imread(data / f"volumes/bone/{split}.tif")
    corners = random.integers(0, np.subtract(stack.shape, (0, SIDE, SIDE)), (SLICES, 3))
    crops = np.stack([stack[z, y : y + SIDE, x : x + SIDE] for z, y, x in corners]) / np.float32(
        255
    )
    degrees = np.arange(0, 180, 5.0)
    exact = make_projector(Geometry((SIDE, SIDE), tuple(degrees), 138, 1, 1)).forward(
        torch.tensor(crops)
    )
    noisy = exact.numpy() + random.normal(0, 0.7, exact.shape)
    keys = {"slice_axis": 0, "angle_axis": 0, "centre": 68.5, "size": SIDE, "air": False}
    return Simulation(read_scan(noisy, angles=degrees, **keys), crops)  # type: ignore[arg-type]


def kspace(data: Path, split: str) -> Simulation:
    """Brains at half their size, with a smooth phase and 8 coils, from every third line."""
    paths = sorted(data.glob(f"mri_detailed/{'val' if split == 'test' else split}/brain*t2.nii.gz"))
    random, volume = np.random.default_rng(len(split)), nibabel.load(paths[0]).get_fdata()  # type: ignore[attr-defined]
    chosen = np.linspace(0.2, 0.8, SLICES) * volume.shape[2]
    planes = torch.tensor(volume[..., chosen.astype(int)] / np.percentile(volume, 99)).float()
    truths = torch.nn.functional.avg_pool2d(planes.movedim(2, 0), 2)
    _, height, width = truths.shape
    rows, columns = torch.linspace(-1, 1, height)[:, None], torch.linspace(-1, 1, width)
    images = (truths * torch.exp(1j * (rows + 2 * rows * columns)))[:, None]
    full = centred_fft(images * simulated_maps((height, width), coils=8)).numpy()
    full = full + 0.02 * random.standard_normal((*full.shape, 2)).view(complex)[..., 0]
    lines = np.arange(width) - width // 2
    kept = (lines % 3 == 0) | (abs(lines) <= 8)
    return Simulation(read_scan(full * kept, slice_axis=0, coil_axis=1), truths.numpy())


def bundled_for(scan: Scan) -> LPN:
    return load_lpn(bundled_name(scan.modality, is_complex=scan.modality == "mri"))


def supervised(simulation: Simulation, steps: int) -> LPN:
    lpn, recipe = bundled_for(simulation.scan), replace(Recipe(**DEFAULTS["held_out"]), steps=steps)
    slices = MeasuredSlices([measured_source(simulation.scan, Request())], 1)
    session = HeldOutSession(lpn, lpn, slices, recipe, Checkpoint(), print)
    session.module.loss = AgainstTruth(**vars(session.loss), truths=simulation.truths)
    fit(session.module, session.data, None, torch.device("cpu"))
    return lpn.eval().requires_grad_(False)


def simulated_row(make: Callable[[Path, str], Simulation], data: Path, steps: int) -> list[str]:
    training, test = make(data, "train"), make(data, "test")
    bundled = bundled_for(training.scan)
    baselines = test.psnr(bundled), max(test.psnr(bundled, strength) for strength in STRENGTHS)
    ours = test.psnr(train(training.scan, bundled, loss="held_out", steps=steps, device="cpu"))
    ideal = test.psnr(supervised(training, steps))
    shares = ", ".join(f"{(ours - baseline) / (ideal - baseline):.0%}" for baseline in baselines)
    return [make.__name__, *(f"{score:.2f}" for score in (*baselines, ours, ideal)), shares]


def measured_rows(data: Path, steps: int) -> Iterator[list[str]]:
    with TemporaryDirectory() as folder:
        for case in measured.cases(data):
            if "brain" in case.title or "tooth" in case.title:
                scan = read_scan(case.saved(Path(folder)))
                trained = train(scan, bundled_for(scan), loss="held_out", steps=steps, device="cpu")
                results = (reconstruct_scan(scan, lpn=lpn) for lpn in (None, trained))
                yield [case.title, *(scores(case, result) for result in results)]


def scores(case: measured.Case, result: ScanResult) -> str:
    return f"{case.prediction(result):.2f} / {case.psnr(result.images[0]):.2f}"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds volumes/bone, mri_detailed and the scans")
    parser.add_argument("--steps", type=int, default=DEFAULTS["held_out"]["steps"])
    options = parser.parse_args(arguments)
    data, steps = options.data.expanduser(), options.steps
    headings = ["PSNR in dB", "bundled", "at its best strength", "held_out", "supervised", "shares"]
    print(markdown_table(headings, [simulated_row(make, data, steps) for make in (bone, kspace)]))
    headings = ["prediction / PSNR in dB", "bundled", "held_out"]
    print(f"\n{markdown_table(headings, list(measured_rows(data, steps)))}")


if __name__ == "__main__":
    run_script(main)
