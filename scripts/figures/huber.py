"""The Huberized ReLU, as the networks compute it, against the Huber loss."""

import argparse
from pathlib import Path

import torch
from matplotlib.figure import Figure

from lpn_pipeline.networks.activations import huberized_relu
from lpn_pipeline.reporting import panels
from scripts.command import run_script

DELTA = 1.0  # wide enough to see; the networks use 0.1


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the PNG to write")
    output = parser.parse_args(arguments).output
    panels.save_figure(draw(), output)
    print(f"Figure: {output}")


def draw() -> Figure:
    t = torch.linspace(-2, 2, 401)
    rising, falling = (huberized_relu(sign * t, DELTA)[0] for sign in (1, -1))
    plots = {
        "Huberized ReLU": ("max(t, 0)", t.relu(), rising, 0),
        "Huber loss": ("|t|", t.abs(), rising + falling, -DELTA),
    }
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2, sharey=True), plots, strict=True):
        kinked_name, kinked, smooth, band_start = plots[name]
        axes.axvspan(band_start, DELTA, color=panels.ORANGE, alpha=0.12, linewidth=0)
        axes.plot(t, kinked, "--", color=panels.GREY, label=kinked_name)
        axes.plot(t, t**2 / (2 * DELTA), ":", color=panels.GREY, label="t² / 2δ")
        axes.plot(t, smooth, color=panels.BLUE, linewidth=2.2, label=name)
        axes.legend(loc="upper center", frameon=False)
        panels.style_axes(axes, "t", f"{name}, δ = {DELTA:g}")
    return figure


if __name__ == "__main__":
    run_script(main)
