import pytest
import torch

from lpn_pipeline import InputError
from lpn_pipeline.operators.wrapping import as_operator
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from tests.networks.zoo import Quadratic, dense, random_network
from tests.solvers.toys import SHAPE, Matrix, Toy

ALGORITHMS = ["envelope", "pgd", "averaged", "scaled", "admm", "ppm"]
STEP = 0.99 / Toy.lipschitz


def quadratic_matrices(lpn):
    """∇²g and ∇²φ: Ψ has the Hessian I − G, so its conjugate has the inverse."""
    envelope = dense(lambda x: lpn.evaluate(x)[1], torch.zeros(SHAPE, dtype=torch.float64))
    return envelope, torch.linalg.inv(torch.eye(20) - envelope) - torch.eye(20)


def minimiser(toy, weight, prior_hessian):
    matrix = toy.operator.matrix
    system = weight * matrix.mH @ matrix + prior_hessian
    return torch.linalg.solve(system, weight * matrix.mH @ toy.measurement).view(SHAPE)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128], ids=["real", "complex"])
def test_a_quadratic_potential_gives_the_closed_form(algorithm, dtype):
    lpn, toy = Quadratic().double(), Toy(dtype)
    g, phi = quadratic_matrices(lpn)
    weight, hessian = {
        "envelope": (4, g),
        "pgd": (STEP, phi),
        "averaged": (STEP, 0.6 * torch.linalg.inv(phi.inverse() + 0.4 * torch.eye(20))),
        "scaled": (STEP, 0.7 * phi),
        "admm": (STEP, phi),
        "ppm": (0, phi),
    }[algorithm]
    method = Method(algorithm, 400, 1e-10, lambda_=0.6, gamma=0.7)
    image, trace = solve(lpn, toy.fidelity, 0.5, method)
    torch.testing.assert_close(image, minimiser(toy, weight, hessian), rtol=0, atol=1e-5)
    assert trace[-1].gradient_norm < 1e-6


@pytest.mark.parametrize("algorithm", ["pgd", "averaged", "scaled", "admm"])
@pytest.mark.parametrize("weight", [STEP / 2, STEP * 2])
def test_automatic_relaxation_gives_the_automatic_weight(algorithm, weight):
    """Where η/w would exceed 1, η is lowered. Only λ and γ can weigh the data more than η."""
    lpn, toy = Quadratic().double(), Toy()
    g, phi = quadratic_matrices(lpn)
    share = min(STEP / weight, 1) if algorithm in ("averaged", "scaled") else 1
    relaxed = torch.linalg.inv(g.inverse() - share * torch.eye(20))
    expected = minimiser(
        toy, min(weight, STEP), share * (phi if algorithm == "scaled" else relaxed)
    )
    method = Method(algorithm, 400, 1e-9, strength=4 / weight)
    torch.testing.assert_close(
        solve(lpn, toy.fidelity, 0.5, method)[0], expected, rtol=0, atol=1e-5
    )


@pytest.mark.parametrize("algorithm", ["pgd", "averaged", "scaled", "envelope"])
def test_the_recorded_gradient_is_that_of_the_recorded_objective(algorithm):
    lpn, toy = Quadratic().double(), Toy()
    g, phi = quadratic_matrices(lpn)
    weight, hessian = {
        "pgd": (STEP, phi),
        "averaged": (STEP, 0.6 * torch.linalg.inv(g.inverse() - 0.6 * torch.eye(20))),
        "scaled": (STEP, 0.7 * phi),
        "envelope": (4, g),
    }[algorithm]
    image, trace = solve(lpn, toy.fidelity, 0.5, Method(algorithm, 2, lambda_=0.6, gamma=0.7))
    gradient = weight * toy.gradient(image).flatten() + hessian @ image.flatten()
    assert trace[-1].gradient_norm == pytest.approx(gradient.norm().item(), rel=1e-4)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_trace_and_the_callback_describe_every_iteration(algorithm):
    toy, lpn, seen, calls = Toy(), Quadratic().double(), [], []
    evaluate = lpn.evaluate
    lpn.evaluate = lambda image: calls.append(1) or evaluate(image)
    method = Method(algorithm, iterations=80, tolerance=0)
    image, trace = solve(lpn, toy.fidelity, 0.5, method, lambda *step: seen.append(step))
    images = torch.stack([toy.fidelity.start] + [image for image, _ in seen])
    assert trace == [record for _, record in seen]
    assert [record.iteration for record in trace] == list(range(1, 81))
    lengths = images.diff(dim=0).flatten(1).norm(dim=1).tolist()
    assert [record.step_length for record in trace] == pytest.approx(lengths)
    assert trace[-1].evaluations == len(calls)
    assert image.equal(images[-1])


def test_the_tolerance_stops_after_two_short_steps():
    image, trace = solve(Quadratic().double(), Toy().fidelity, 0.5, Method("pgd", 500, 1e-3))
    short = [record.step_length <= 1e-3 * image.norm() for record in trace]
    assert short[-3:] == [False, True, True]


@pytest.mark.parametrize("algorithm", ["envelope", "pgd", "averaged", "admm", "ppm"])
def test_float32_objectives_rise_only_by_rounding(algorithm):
    toy, lpn = Toy(torch.float32), random_network("energy-2", dtype=torch.float32)
    trace = solve(lpn, toy.fidelity, 0.001, Method(algorithm, 150, tolerance=0)).trace
    objectives = torch.tensor([record.objective for record in trace], dtype=torch.float64)
    assert objectives.diff().max() <= 1e-6 * objectives[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm": "fista"}, "algorithm=fista"),
        ({"iterations": 0}, "iterations=0"),
        ({"tolerance": -1}, "tolerance=-1"),
        *(({"strength": value}, "strength=") for value in (0, torch.nan, torch.inf)),
        *(
            ({"algorithm": algorithm, "eta": eta}, "eta=")
            for algorithm in ("pgd", "averaged", "scaled", "admm")
            for eta in (-1, 0, 1, 1.5, torch.nan)
        ),
        *(({"algorithm": "averaged", "lambda_": value}, "lambda=") for value in (0, -1, 1.01)),
        *(({"algorithm": "scaled", "gamma": value}, "gamma=") for value in (0, -1, 1.01)),
        ({"algorithm": "scaled", "residuals": (1, 1.5)}, "p > 1.5"),
    ],
)
def test_settings_outside_the_guarantee_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        solve(Quadratic().double(), Toy().fidelity, 0.5, Method(**settings))


def test_eta_of_one_is_refused_however_the_norm_rounds():
    for norm in torch.linspace(1, 30, 60).tolist():
        operator = Matrix(norm * torch.eye(20, dtype=torch.float64))
        fidelity = Fidelity(as_operator(operator), torch.ones(20, dtype=torch.float64))
        with pytest.raises(InputError, match="eta=1 "):
            solve(Quadratic().double(), fidelity, 0.5, Method("pgd", 1, eta=1))


@pytest.mark.parametrize("algorithm", ["scaled", "envelope"])
def test_relu_is_refused_where_f_must_be_continuous(algorithm):
    with pytest.raises(InputError, match=f"{algorithm}.*ReLU.*averaged"):
        solve(random_network("ct-relu"), Toy().fidelity, 0.5, Method(algorithm))
