"""What the figures and the demo show is what `reconstruct.py` gives for the same slice."""

import json
import re

import numpy as np
import pytest

from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.solve import Method
from scripts import demo
from scripts.cases import load_case
from scripts.figures import convergence as figure_convergence
from scripts.figures import ct_weight as figure_ct_weight
from scripts.figures import huber as figure_huber
from scripts.figures import result as figure_result

DATASETS = {"ct": "mayo", "mri": "fastmri"}


@pytest.fixture
def reconstructed(run, small_data, no_figures):
    """The command's image and scores for the middle slice of the small data."""

    def reconstruct(problem, keys=""):
        dataset = DATASETS[problem.partition("_")[0]]
        folder = run(f"reconstruct dataset={dataset} slices=[1] problem={problem} {keys}").folder
        metrics = json.loads((folder / "metrics.json").read_text())
        return np.load(folder / "reconstruction.npy")[0], metrics

    return reconstruct


def curves(axes):
    return {line.get_label(): np.asarray(line.get_ydata()) for line in axes.lines}


@pytest.mark.parametrize(
    ("problem", "algorithm", "title"),
    [
        ("ct_low_dose", "pgd", "180 angles: LPN-PGD, 10 iterations"),
        ("ct_sparse_view", "averaged", "60 angles: averaged LPN-PGD, λ = 0.15, 100 iterations"),
        ("mri_r4", "scaled", "fraction 0.05: scaled LPN-PGD, γ = 0.3, 100 iterations"),
    ],
)
def test_a_result_is_that_of_the_papers_experiment(
    small_data, drawn, reconstructed, problem, algorithm, title
):
    figure_result.main(["unused.png", problem, algorithm, *small_data])
    image, metrics = reconstructed(problem, f"experiment=paper algorithm={algorithm}")
    (figure,) = drawn
    _, start, result = figure.axes
    np.testing.assert_allclose(result.images[0].get_array(), image, atol=1e-5)
    assert f"PSNR {metrics['psnr']:.2f} dB" in result.texts[0].get_text()
    assert f"PSNR {metrics['start_psnr']:.2f} dB" in start.texts[0].get_text()
    assert figure.get_suptitle().endswith(title)
    assert "_ROOT; bundled prior, not the paper's network" in figure.get_supxlabel()


def test_a_figure_from_the_samples_says_so(drawn, monkeypatch):
    monkeypatch.setattr(figure_result, "paper_method", lambda algorithm, _: Method(algorithm, 1))
    figure_result.main(["unused.png", "mri_r2", "pgd"])
    assert drawn[0].get_supxlabel().startswith("MRI: sample data, not the paper's; bundled prior")


def test_the_convergence_figure_follows_every_algorithm(
    small_data, drawn, reconstructed, monkeypatch
):
    monkeypatch.setattr(figure_convergence, "ITERATIONS", 4)
    figure_convergence.main(["unused.png", *small_data])
    objectives, scores = map(curves, drawn[0].axes[-2:])
    assert set(scores) == {"envelope", "guided", "pgd", "averaged", "scaled", "admm", "ppm", "tv"}
    assert objectives.keys() == scores.keys()
    assert all(values[0] == 1 and values[-1] == 0 for values in objectives.values())
    for algorithm in ("admm", "tv"):
        _, metrics = reconstructed("mri_r4", f"algorithm={algorithm} iterations=4")
        ends = metrics["start_psnr"], metrics["psnr"]
        assert scores[algorithm][[0, 4]] == pytest.approx(ends, abs=1e-3)


def test_the_weight_figure_compares_the_two_weights(small_data, drawn, reconstructed, monkeypatch):
    monkeypatch.setattr(figure_ct_weight, "ITERATIONS", 4)
    figure_ct_weight.main(["unused.png", *small_data])
    scores = curves(drawn[0].axes[-1])
    for label, relaxation in (("the paper's λ", "paper"), ("automatic λ", "auto")):
        keys = f"algorithm=averaged relaxation={relaxation} iterations=4"
        _, metrics = reconstructed("ct_sparse_view", keys)
        assert scores[f"averaged, {label}"][4] == pytest.approx(metrics["psnr"], abs=1e-3)


def test_the_huber_figure_draws_the_closed_forms():
    relu, loss = figure_huber.draw().axes
    t, delta = np.asarray(relu.lines[-1].get_xdata()), figure_huber.DELTA
    huber = np.where(abs(t) <= delta, t**2 / (2 * delta), abs(t) - delta / 2)
    np.testing.assert_allclose(curves(loss)["Huber loss"], huber, atol=1e-6)
    np.testing.assert_allclose(curves(relu)["Huberized ReLU"], huber * (t > 0), atol=1e-6)


def test_the_demo_prints_the_scores_of_the_defaults(reconstructed, monkeypatch, tmp_path, capsys):
    def small_case(problem):
        return load_case(problem, DATASETS[problem.partition("_")[0]])

    monkeypatch.setattr(demo, "load_case", small_case)
    demo.main([str(tmp_path / "demo.png")])
    printed = capsys.readouterr().out
    assert printed.endswith(f"Figure: {tmp_path / 'demo.png'}\n")
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    for name, algorithm in (("LPN", "auto"), ("Total variation", "tv")):
        keys = f"algorithm={algorithm} across=false"  # the demo's own slices have no neighbours
        images = (reconstructed(each, keys)[0] for each in demo.PROBLEMS)
        expected = map(psnr, images, (small_case(each).truth for each in demo.PROBLEMS))
        assert re.findall(rf"{name} +(\S+)", printed) == [f"{score:.2f}" for score in expected]
