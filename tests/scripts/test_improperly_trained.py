import json
import math

import numpy as np
import pytest
import torch

from lpn_pipeline.errors import InputError
from scripts.cases import Run, load_case
from scripts.figures import improperly_trained
from scripts.figures.denoisers import NETWORKS, Training, trained
from scripts.figures.improperly_trained import denoising_gain, plug_and_play, run_without_objective
from scripts.figures.trials import Trial
from tests.formats.layouts import phantom


@pytest.fixture
def case(small_data):
    return load_case("ct_sparse_view", "mayo")


def test_every_network_meets_every_training(tmp_path, drawn, capsys):
    improperly_trained.main([str(tmp_path), "--steps", "1", "--iterations", "5"])
    runs = json.loads((tmp_path / "results.json").read_text())["runs"]
    assert len({(run["network"], run["training"], run["psnr"]) for run in runs}) == 18
    for run in runs:
        assert run["largest_rise"] == (0 if "LPN" in run["network"] else None)
    assert capsys.readouterr().out.count("no objective") == 5
    assert [len(axes.lines) for axes in drawn[0].axes] == [5, 5, 5, 3, 5, 5, 0, 3, 5, 5, 5, 3]


def test_too_few_iterations_are_refused(tmp_path):
    with pytest.raises(InputError, match="--iterations 1 is out of range"):
        improperly_trained.main([str(tmp_path), "--iterations", "1"])


def test_the_cnn_gets_the_very_iteration_that_the_lpns_get(case):
    lpn = NETWORKS["energy LPN"]().requires_grad_(False)
    ours, theirs = plug_and_play(case, lpn, 5, ""), run_without_objective(case, lpn, 5, "")
    np.testing.assert_allclose(theirs.image, ours.image, atol=1e-5)
    steps = [Trial("", "", 0, run).steps() for run in (ours, theirs)]
    np.testing.assert_allclose(*steps, rtol=1e-3)


def test_a_diverging_run_stops_while_its_numbers_are_finite(case):
    run = run_without_objective(case, lambda image: 10 * image, 1000, "")
    assert len(run.trace) < 20 and math.isfinite(run.trace[-1].step_length)


def test_a_rise_of_the_objective_is_reported(case):
    (record,) = run_without_objective(case, lambda image: image, 1, "").trace
    trace = [record._replace(objective=value) for value in (9.0, 3.0, 5.0, 1.0)]
    assert Trial("", "", 0, Run(case.start, trace, [0])).summary()["largest_rise"] == 0.25


@pytest.mark.parametrize("network", NETWORKS)
def test_training_makes_a_better_denoiser(network):
    *images, clean = torch.from_numpy(phantom(3, (96, 96)))
    before, after = (
        denoising_gain(trained(network, Training(steps, 0.05, "ct"), images, 0), clean[None, None])
        for steps in (0, 10)
    )
    assert after > before + 0.05
