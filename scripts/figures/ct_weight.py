"""CT quality against the iteration, with the paper's weight and with the automatic one."""

from dataclasses import replace

from matplotlib.figure import Figure

from lpn_pipeline.pipeline.paper import paper_method
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.solve import Method
from scripts.cases import load_case
from scripts.command import run_script
from scripts.figures.curves import draw_curves
from scripts.figures.materials import figure_parser, material_for, save_with_sources

PROBLEMS = ("ct_low_dose", "ct_sparse_view")
METHODS = {
    "the default": Method("auto"),
    "pgd, the paper's weight": paper_method("pgd", "ct"),
    "averaged, the paper's λ": paper_method("averaged", "ct"),
    "averaged, automatic λ": Method("averaged"),
}
ITERATIONS = 100


def main(arguments: list[str] | None = None) -> None:
    options = figure_parser(__doc__).parse_args(arguments)
    material = material_for(options, "ct")
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    figure.suptitle("CT quality under the paper's weight and the automatic one", fontsize=14)
    for axes, problem in zip(figure.subplots(1, len(PROBLEMS)), PROBLEMS, strict=True):
        case, scores = load_case(problem, material.dataset), {}
        for label, method in METHODS.items():
            run = case.run(material.prior, replace(method, iterations=ITERATIONS, tolerance=0))
            scores[label] = [psnr(case.start, case.truth), *run.psnr]
        draw_curves(axes, scores, f"{case.title}: PSNR (dB)", first=0)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    save_with_sources(figure, options, "ct")


if __name__ == "__main__":
    run_script(main)
