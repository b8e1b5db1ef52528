"""`make demo`: a real CT and a real MR slice, reconstructed with the defaults and with TV."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.scores import psnr, ssim
from lpn_pipeline.solvers.solve import Method
from scripts.cases import START_NAMES, Case, Run, load_case
from scripts.command import run_script

PROBLEMS = ("ct_low_dose", "mri_r4")
ACCENT = "#56b4e9"
PANEL_INCHES = 3.0
STRIP_ASPECT = 0.4


@dataclass(frozen=True)
class Comparison:
    case: Case
    tv: Run
    lpn: Run

    @classmethod
    def of(cls, case: Case) -> "Comparison":
        return cls(case, case.run(None, Method("tv")), case.run(None, Method("auto")))

    def images(self) -> dict[str, np.ndarray]:
        return {
            START_NAMES[self.case.modality]: self.case.start,
            "Total variation": self.tv.image,
            "LPN": self.lpn.image,
        }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the PNG to write")
    output = parser.parse_args(arguments).output
    comparisons = [Comparison.of(load_case(problem)) for problem in PROBLEMS]
    for comparison in comparisons:
        print(f"\n{comparison.case.title:<28}PSNR (dB)    SSIM")
        truth = comparison.case.truth
        for name, image in comparison.images().items():
            print(f"  {name:<26}{psnr(image, truth):9.2f}{ssim(image, truth):8.3f}")
    with style.context("dark_background"):
        panels.save_figure(draw(comparisons), output)
    print(f"\nFigure: {output}")


def draw(comparisons: list[Comparison]) -> Figure:
    shapes = [each.case.truth.shape for each in comparisons]
    aspects = [height / width + STRIP_ASPECT for height, width in shapes]
    size = (4 * PANEL_INCHES + 0.7, PANEL_INCHES * sum(aspects) + 0.45 * len(aspects))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(comparisons), 4, squeeze=False, height_ratios=aspects)
    for row, comparison in zip(grid, comparisons, strict=True):
        truth = comparison.case.truth
        region = _strip_of_detail(truth)
        shown = comparison.images() | {"Truth": truth}
        for axes, (name, image) in zip(row, shown.items(), strict=True):
            _draw_above_zoom(axes, image, region)
            title = name if image is truth else f"{name}, {psnr(image, truth):.1f} dB"
            emphasis = {"color": ACCENT, "weight": "bold"} if name == "LPN" else {}
            axes.set_title(title, emphasis, fontsize=12.5)
        row[0].set_ylabel(comparison.case.title, fontsize=13)
    return figure


def _strip_of_detail(truth: np.ndarray) -> tuple[slice, slice]:
    rows, columns = panels.most_detailed_region(truth)
    middle = (rows.start + rows.stop) // 2
    half = round(STRIP_ASPECT * (columns.stop - columns.start) / 2)
    return slice(middle - half, middle + half), columns


def _draw_above_zoom(axes: Axes, image: np.ndarray, region: tuple[slice, slice]) -> None:
    height, width = image.shape
    rows, columns = image[region].shape
    strip = width * rows / columns
    for pixels, top, bottom in ((image, 0, height), (image[region], height, height + strip)):
        extent = 0, width, bottom, top
        axes.imshow(pixels, "gray", vmin=0, vmax=1, extent=extent, interpolation="hanning")
    for box in (((region[1].start, region[0].start), columns, rows), ((0, height), width, strip)):
        axes.add_patch(Rectangle(*box, fill=False, color=panels.ORANGE, lw=0.8, clip_on=False))
    axes.set(xlim=(0, width), ylim=(height + strip, 0), xticks=[], yticks=[], frame_on=False)


if __name__ == "__main__":
    run_script(main)
