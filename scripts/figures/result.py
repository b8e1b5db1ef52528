"""One of the paper's twelve results: the truth, the start and the reconstruction."""

from matplotlib.figure import Figure

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.pipeline.paper import paper_method
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS
from lpn_pipeline.reporting import panels
from lpn_pipeline.solvers.solve import Method
from scripts.cases import START_NAMES, TITLES, Case, Run, load_case, modality_of
from scripts.command import run_script
from scripts.figures.materials import figure_parser, material_for, save_with_sources

ALGORITHMS = {"pgd": "LPN-PGD", "averaged": "averaged LPN-PGD", "scaled": "scaled LPN-PGD"}
PANEL_INCHES = 4.0


def main(arguments: list[str] | None = None) -> None:
    parser = figure_parser(__doc__)
    parser.add_argument("problem", choices=TITLES)
    parser.add_argument("algorithm", choices=ALGORITHMS)
    options = parser.parse_args(arguments)
    modality = modality_of(options.problem)
    material, method = material_for(options, modality), paper_method(options.algorithm, modality)
    case = load_case(options.problem, material.dataset)
    run = case.run(material.prior, method)
    print(panels.score_caption(run.image, case.truth))
    save_with_sources(draw(case, method, run), options, modality)


def draw(case: Case, method: Method, run: Run) -> Figure:
    height, width = case.truth.shape
    size = (3 * PANEL_INCHES + 0.3, PANEL_INCHES * height / width + 1.1)
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(f"{_measured(case)}: {_solved(method, run)}", fontsize=14)
    shown = {"Truth": case.truth, START_NAMES[case.modality]: case.start, "Result": run.image}
    for axes, (name, image) in zip(figure.subplots(1, 3), shown.items(), strict=True):
        caption = "" if image is case.truth else panels.score_caption(image, case.truth)
        panels.draw_image(axes, image, (0, 1), name, caption)
    return figure


def _measured(case: Case) -> str:
    problem = PAPER_PROBLEMS[case.modality][case.problem]
    if isinstance(problem, CTProblem):
        return f"{case.title}, {problem.angles} angles"
    return f"{case.title}, centre fraction {problem.centre_fraction}"


def _solved(method: Method, run: Run) -> str:
    weights = {"averaged": f", λ = {method.lambda_}", "scaled": f", γ = {method.gamma}"}
    name = ALGORITHMS[method.algorithm] + weights.get(method.algorithm, "")
    return f"{name}, {len(run.trace)} iterations"


if __name__ == "__main__":
    run_script(main)
