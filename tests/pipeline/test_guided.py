"""The second pass keeps every guarantee, whatever its guide does."""

from itertools import pairwise

import pytest
import torch

from lpn_pipeline import InputError, load_lpn, parallel_beam, reconstruct, save_lpn, verify
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.networks.guide import Guide
from lpn_pipeline.pipeline.guided import PEDESTAL, propose
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.weight import automatic_weight
from tests.formats.layouts import phantom
from tests.networks.zoo import Quadratic, random_network
from tests.solvers.toys import Toy


def with_guide(lpn, size):
    lpn.guide = Guide(4, 1, 0.3).to(lpn.weight_law.dtype).requires_grad_(False)
    for weight in lpn.guide.parameters():
        weight.normal_().mul_(size)
    return lpn


def solve(lpn, toy, **settings):
    return reconstruct(toy.measurement, toy.operator, lpn, noise_std=0.05, **settings)


def own_objectives(lpn, toy, weight, images, shift=0):
    data = torch.tensor([toy.fid(image) for image in images], dtype=torch.float64)
    return weight * data + lpn.envelope(torch.cat(images) - shift)


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("size", [0, 0.1, 1, 1e200], ids=["idle", "random", "large", "NaN"])
def test_each_pass_lowers_its_own_objective_and_the_steps_die_out(size, dtype):
    """The trace joins the two objectives with a constant, so it could not show a rise between."""
    lpn, toy, images = with_guide(random_network("energy-2"), size), Toy(dtype), []
    if size == 1:  # as large a correction as is taken
        lpn.guide.forward = lambda planes, _: 0.24 * (1e3 * planes[:, :1]).sin().sign()
    settings = {"algorithm": "guided", "iterations": 2000, "tolerance": 1e-5}
    image, trace = solve(lpn, toy, callback=lambda x, _: images.append(x), **settings)
    passes = [record.pass_number for record in trace]
    assert passes == sorted(passes) and set(passes) == {1, 2}
    assert all(after.objective <= before.objective for before, after in pairwise(trace))
    assert image.isfinite().all() and trace[-1].step_length <= 1e-5 * image.norm()

    split, weight = passes.index(2), automatic_weight(lpn, toy.fidelity, 0.05, 1)
    proposal = propose(lpn, toy.fidelity, weight, 0.05, images[split - 1])
    assert ((proposal - images[split - 1]).abs().max() > 0.2) == (size == 1)
    first = own_objectives(lpn, toy, weight, [toy.fidelity.start, *images[:split]])
    second = own_objectives(
        lpn, toy, 0.3 * weight, [proposal, *images[split:]], proposal - PEDESTAL
    )
    for values in first, second:
        assert values.diff().max() <= 1e-11 * values[0] and values[-1] < values[0]
    joined = torch.cat([first[1:], first[-1] + second[1:] - second[0]])
    assert [record.objective for record in trace] == pytest.approx(joined.tolist(), rel=1e-6)
    assert trace[split].step_length == pytest.approx((images[split] - proposal).norm().item())


@pytest.mark.parametrize("iterations", [1, 2, 3, 11, 60])
def test_iterations_bounds_both_passes_together(iterations):
    lpn = with_guide(random_network("energy-2"), 0.1)
    trace = solve(lpn, Toy(), algorithm="auto", iterations=iterations, tolerance=0).trace
    assert [record.iteration for record in trace] == list(range(1, iterations + 1))
    assert trace[-1].pass_number == min(iterations, 2)


def test_the_second_pass_has_the_closed_form_of_a_quadratic_prior():
    lpn, toy = Quadratic().double(), Toy()
    lpn.assume_denoiser(0.05)
    lpn.guide = lambda planes, numbers: torch.full_like(planes[:, :1], 0.05)
    lpn.guide.data_weight, lpn.guide.sees_neighbours = 0.3, False
    settings = {"iterations": 400, "tolerance": 1e-10}
    first, second = (solve(lpn, toy, algorithm=a, **settings).image for a in ("envelope", "guided"))
    hessian = lpn.evaluate(torch.eye(20).double().view(20, 1, 4, 5))[1].view(20, 20)
    matrix, centre = toy.operator.matrix, (first + 0.05 - PEDESTAL).flatten()
    expected = torch.linalg.solve(  # the first pass's weight is 1
        0.3 * matrix.T @ matrix + hessian,
        0.3 * matrix.T @ toy.measurement + hessian @ centre,
    )
    torch.testing.assert_close(second.flatten(), expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("wild", [0.3, -50, torch.nan])
def test_a_plane_on_which_the_guide_runs_wild_gets_no_correction(wild):
    """This guide moves each pixel with its own value, so turning and shifting must cancel."""
    operator, lpn, image = parallel_beam((16, 15), 12, 24), load_lpn("ct_v1"), torch.rand(2, 16, 15)
    image = 0.1 * image[:, None]
    image[0, 0, 3, 3], image[1, 0, 4:9, 4:9] = 0.9, 1
    lpn.guide = lambda planes, _: torch.where(planes[:, :1] == 1, wild, (planes[:, :1] + 1) / 2)
    lpn.guide.sees_neighbours = False
    proposal = propose(lpn, Fidelity(operator, operator.forward(image)), 1, 1, image)
    torch.testing.assert_close(proposal, torch.stack([2 * image[0], image[1]]))


@pytest.mark.parametrize(("iterations", "warns"), [(25, True), (200, False)])
def test_a_first_pass_that_was_cut_short_is_said(caplog, iterations, warns):
    clean = torch.tensor(phantom(1, (48, 48)))[None]
    scan, lpn = MRIProblem(6, 0.1).simulate(clean, 0), with_guide(load_lpn("mri_v1"), 0)
    settings = {"noise_std": scan.noise_std, "algorithm": "guided", "iterations": iterations}
    image, trace = reconstruct(scan.measurement, scan.operator, lpn, **settings)
    assert max(record.step_length for record in trace[-2:]) < 4e-4 * image.norm()
    assert ("did not converge" in caplog.text) is warns


def test_the_residual_of_mri_comes_from_the_gradient():
    scan = MRIProblem(2, 0.2).simulate(torch.rand(1, 1, 16, 12), 0)
    operator, image = scan.operator, torch.rand(1, 1, 16, 12)
    assert operator.starts_from_adjoint and not parallel_beam((8, 8), 4, 12).starts_from_adjoint
    expected = operator.start(scan.measurement - operator.forward(image))
    torch.testing.assert_close(
        Fidelity(operator, scan.measurement).reconstructed_residual(image), expected
    )


def test_a_batch_of_odd_images():
    operator = parallel_beam((19, 22), 12, 30)
    sinograms = operator.forward(torch.rand(3, 1, 19, 22))
    lpn = with_guide(load_lpn("ct_v1"), 0.1)
    image, trace = reconstruct(sinograms, operator, lpn, algorithm="guided", iterations=6)
    assert image.shape == (3, 1, 19, 22) and trace[-1].pass_number == 2


def test_a_guide_is_stored_with_its_prior_and_passes_the_certificate(tmp_path):
    lpn = with_guide(random_network("energy-2", dtype=torch.float32), 1e3)
    save_lpn(lpn, tmp_path / "model.safetensors")
    torch.testing.assert_close(load_lpn(tmp_path).state_dict(), lpn.state_dict())
    assert load_lpn(tmp_path).guide.data_weight == 0.3
    certificate = verify(tmp_path)
    assert certificate, str(certificate)
    assert {check.name: check.status for check in certificate.checks}["descent: guided"] == "pass"


def test_a_prior_without_a_guide_is_refused():
    with pytest.raises(InputError, match="algorithm=envelope"):
        solve(random_network("energy-2"), Toy(), algorithm="guided")
