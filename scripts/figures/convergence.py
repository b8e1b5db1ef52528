"""The objective and the PSNR against the iteration, for every algorithm."""

from matplotlib.figure import Figure

from lpn_pipeline.pipeline.choice import ALGORITHM_NAMES
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.solve import Method
from scripts.cases import Case, Run, load_case, modality_of
from scripts.command import run_script
from scripts.figures.curves import SHARE_LABEL, draw_curves, draw_objectives
from scripts.figures.materials import Material, figure_parser, material_for, save_with_sources

PROBLEMS = ("ct_sparse_view", "mri_r4")
ITERATIONS = 50


def main(arguments: list[str] | None = None) -> None:
    options = figure_parser(__doc__).parse_args(arguments)
    materials = {problem: material_for(options, modality_of(problem)) for problem in PROBLEMS}
    results = [run_all(problem, material) for problem, material in materials.items()]
    save_with_sources(draw(results), options, "ct", "mri")


def run_all(problem: str, material: Material) -> tuple[Case, dict[str, Run]]:
    case, runs = load_case(problem, material.dataset), {}
    for name in ALGORITHM_NAMES:
        if name != "wavelet" and not (name == "guided" and material.prior):
            prior = None if name == "tv" else material.prior
            runs[name] = case.run(prior, Method(name, ITERATIONS, tolerance=0))
    return case, runs


def draw(results: list[tuple[Case, dict[str, Run]]]) -> Figure:
    figure = Figure(figsize=(12, 3.6 * len(results) + 1), layout="constrained")
    figure.suptitle("Every algorithm, with the automatic weight", fontsize=14)
    grid = figure.subplots(len(results), 2, squeeze=False)
    for (left, right), (case, runs) in zip(grid, results, strict=True):
        objectives = {name: [row.objective for row in run.trace] for name, run in runs.items()}
        draw_objectives(left, objectives, f"{case.title}: each algorithm's own objective")
        left.set_ylabel(SHARE_LABEL)
        scores = {name: [psnr(case.start, case.truth), *run.psnr] for name, run in runs.items()}
        draw_curves(right, scores, f"{case.title}: PSNR (dB)", first=0)
    figure.legend(*right.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


if __name__ == "__main__":
    run_script(main)
