"""The data and the prior from which a figure is drawn, and the line on it that says so."""

import argparse
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from lpn_pipeline.networks.storage import bundled_names, load_lpn
from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.status import read_run

DATA_NAMES = {
    "sample": "sample data, not the paper's",
    "mayo": "data from MAYO_ROOT",
    "fastmri": "data from FASTMRI_ROOT",
}


@dataclass(frozen=True)
class Material:
    dataset: str
    #: "ct" or "mri" for the bundled priors, a bundled ICNN, or the model file of a training run.
    model: str

    @property
    def prior(self) -> str | None:
        """None leaves each algorithm its own bundled prior."""
        return None if self.model in ("ct", "mri") else self.model

    def describe(self) -> str:
        if self.prior is None:
            return f"{DATA_NAMES[self.dataset]}; bundled prior, not the paper's network"
        width = load_lpn(self.model).settings["width"]
        if self.model in bundled_names():
            network = f"the paper's network at a width of {width}, trained on other scans"
            return f"{DATA_NAMES[self.dataset]}; {self.model}, {network}"
        config = read_run(Path(self.model).parent)["config"]
        steps = config["steps"]
        network = f"{config['architecture']['name']} network of width {width}"
        return f"{DATA_NAMES[self.dataset]}; {network}, trained for {steps:,} steps"


def figure_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("output", type=Path, help="the PNG to write")
    for modality in ("ct", "mri"):
        default = ["sample", modality]
        parser.add_argument(f"--{modality}", nargs=2, metavar=("DATASET", "MODEL"), default=default)
    return parser


def material_for(options: argparse.Namespace, modality: str) -> Material:
    return Material(*getattr(options, modality))


def save_with_sources(figure: Figure, options: argparse.Namespace, *modalities: str) -> None:
    lines = (f"{name.upper()}: {material_for(options, name).describe()}." for name in modalities)
    figure.supxlabel("\n".join(lines), fontsize=10, color=panels.GREY)
    panels.save_figure(figure, options.output)
    print(f"Figure: {options.output}")
