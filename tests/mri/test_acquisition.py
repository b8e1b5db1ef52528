from dataclasses import replace

import numpy as np
import pytest
import torch
from skimage.data import shepp_logan_phantom
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import resize

from lpn_pipeline.errors import InputError
from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.cartesian import CartesianSlice
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.line_masks import central_lines
from lpn_pipeline.mri.operators.cartesian import centred_fft, centred_ifft
from lpn_pipeline.mri.planning.steps import make_plan
from lpn_pipeline.mri.survey.slices import surveyed
from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.networks.total_variation import TotalVariation
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from tests.mri.scans import in_memory


def prepared(kspace, undersample=None, mask=None, coil_maps=None, columns=None, **keys):
    """The acquisition of one slice, with the notes of its plan and its own."""
    scan = replace(in_memory([kspace.numpy()], **keys), acquired_columns=columns)
    survey = replace(surveyed(scan), mask=mask, maps=coil_maps, undersample=undersample)
    plan, _ = make_plan(survey)
    planned = CartesianSlice(scan, plan, 0)
    return planned.acquisition(), plan.notes + planned.notes()


def scan(shape=(64, 56), coils=6, noise_std=0.003):
    image = torch.from_numpy(resize(shepp_logan_phantom(), shape) ** 0.5).float()
    phase = torch.exp(2j * torch.linspace(-1, 1, shape[0])[:, None] ** 2)
    kspace = centred_fft(simulated_maps(shape, coils) * image * phase)
    return kspace + noise_std * 2**0.5 * torch.randn_like(kspace)


def rss(kspace):
    images = np.fft.fftshift(np.fft.ifft2(kspace.numpy(), norm="ortho"), (1, 2))
    return torch.from_numpy(np.linalg.norm(images, axis=0))


def every(step, centre):
    return lambda width: central_lines(width, centre) | (torch.arange(width) % step == 0)


def scattered(shape):
    return (torch.rand(shape) < 0.35) | central_lines(shape[0], 16).outer(
        central_lines(shape[1], 16)
    )


def reconstruct(acquisition, prior=None, strength=3.0, iterations=30):
    operator, kspace = acquisition.operator, acquisition.measurement
    fidelity = Fidelity(operator, kspace, operator.start(kspace))
    method = Method(strength=strength, iterations=iterations)
    result = solve(prior or TotalVariation(), fidelity, acquisition.noise_std, method)
    return acquisition.to_image(result.image)


def psnr(image, truth):
    return peak_signal_noise_ratio(truth.numpy(), image.numpy(), data_range=truth.max().item())


def noted(notes, name):
    return next(note for note in notes if note.startswith(name)).split(": ")[1].split(" (")[0]


@pytest.mark.parametrize("coils", [1, 2, 6])
@pytest.mark.parametrize("shape", [(64, 56), (49, 63)])
def test_a_full_scan_comes_back_as_its_rss_image(shape, coils):
    kspace = 1e-4 * scan(shape, coils)
    acquisition, notes = prepared(kspace)
    assert psnr(reconstruct(acquisition), rss(kspace)) > 38
    assert acquisition.truth is None
    assert noted(notes, "mask") == "fully sampled"


@pytest.mark.parametrize("kind", ["full", "lines", "points"])
@pytest.mark.parametrize("shape", [(64, 56), (48, 48)])
def test_transposing_or_rescaling_the_scan_changes_nothing(kind, shape):
    masks = {"full": 1, "lines": every(3, 12)(shape[1]), "points": scattered(shape)}
    kspace = scan(shape) * masks[kind]
    plain, transposed, tiny = (
        reconstruct(prepared(version)[0], iterations=5)
        for version in (kspace, kspace.mT, 1e-25 * kspace)
    )
    torch.testing.assert_close(transposed.T, plain, atol=1e-3, rtol=0)
    torch.testing.assert_close(1e25 * tiny, plain, atol=1e-3, rtol=0)


def test_masks_are_found_and_reconstructed():
    kspace, points = scan((64, 64)), scattered((64, 64))
    lines = (torch.arange(64) % 2 == 0) | central_lines(64, 16)
    for mask, description in (
        (lines, "1-D along axis 1, R = 1.60"),
        (lines[:, None], "1-D along axis 0, R = 1.60"),
        (points, f"2-D, R = {1 / points.float().mean():.2f}"),
    ):
        acquisition, notes = prepared(kspace * mask)
        assert noted(notes, "mask") == description
        assert noted(notes, "map sets") == "1"
        assert psnr(reconstruct(acquisition), rss(kspace)) > 34


def test_notes_name_the_keys_of_what_was_inferred():
    kspace = scan() * every(2, 16)(56)
    keys = ["problem.mask", "scan.calibration", "scan.sets", "scan.noise_std", "scan.scale"]
    _, notes = prepared(kspace)
    assert [note.split()[-1].rstrip(")") for note in notes] == keys
    assert noted(notes, "calibration") == "64 × 17"

    acquisition, notes = prepared(kspace, calibration=10, sets=2, noise_std=0.5, scale=4.0)
    assert len(notes) == 1 and len(acquisition.operator.maps) == 2
    assert acquisition.noise_std == 0.125
    torch.testing.assert_close(acquisition.measurement[0], kspace / 4)


@pytest.mark.parametrize("coils", [1, 4, 12])
@pytest.mark.parametrize("kind", ["full", "lines", "points"])
@pytest.mark.parametrize("noise_std", [0.01, 0.05])
def test_the_noise_level_is_found(noise_std, kind, coils):
    masks = {"full": 1, "lines": every(3, 24)(96), "points": scattered((192, 96))}
    kspace = torch.nn.functional.pad(centred_ifft(scan((96, 96), coils, 0)), (0, 0, 48, 48))
    kspace = centred_fft(kspace) + noise_std * 2**0.5 * torch.randn_like(kspace)
    _, notes = prepared(300 * kspace * masks[kind])
    # With one coil, the aliasing of scattered points cannot be told from noise.
    highest = np.hypot(1.2, 0.05 / noise_std) if (kind, coils) == ("points", 1) else 1.2
    assert 0.85 < float(noted(notes, "noise")) / limits.MAP_ERROR / (300 * noise_std) < highest


@pytest.mark.parametrize("axis", [0, 1])
def test_undersampling_scores_against_the_full_scan_and_never_looks_at_it(axis):
    kspace = scan()
    lines = every(3, 12)(kspace.shape[1 + axis])
    beforehand, _ = prepared(kspace * lines.unsqueeze(1 - axis))
    for acquisition, *_ in (
        prepared(kspace, every(3, 12), phase_axis=axis),
        prepared(kspace, mask=lines.float()),
    ):
        torch.testing.assert_close(acquisition.truth, rss(kspace))
        assert acquisition.data_range == pytest.approx(rss(kspace).max().item())
        assert acquisition.noise_std == beforehand.noise_std
        assert acquisition.operator.maps.equal(beforehand.operator.maps)


@pytest.mark.parametrize("columns", [None, slice(6, 50)])
def test_zero_padding_is_neither_measured_nor_undersampling(columns):
    kspace = scan() * central_lines(56, 44)
    settings = {"columns": columns, "crop": [33, 40]}
    assert noted(prepared(kspace, **settings)[1], "mask").startswith("fully sampled, zero")
    acquisition, _ = prepared(kspace, every(2, 12), **settings)
    assert acquisition.operator.mask.bool().equal(every(2, 12)(56) & central_lines(56, 44))
    assert acquisition.measurement.shape == (1, 6, 33, 56)
    torch.testing.assert_close(acquisition.truth, rss(kspace)[15:48, 8:48])
    assert psnr(reconstruct(acquisition), acquisition.truth) > 28


def test_given_maps_need_no_calibration_and_may_come_in_any_layout():
    kspace, maps = scan(), simulated_maps((64, 56), 6)
    for given in maps, 1e-30 * maps.permute(1, 2, 0), (7 * maps).to(torch.complex128)[None]:
        acquisition, _ = prepared(kspace, every(2, 0), coil_maps=given)
        assert psnr(reconstruct(acquisition), rss(kspace)) > 34


def test_nothing_is_painted_outside_the_support_of_the_maps():
    maps = simulated_maps((64, 56), 6) * (torch.arange(56) < 40)
    image = reconstruct(prepared(scan(), coil_maps=maps)[0])
    assert image[:, :40].any() and not image[:, 40:].any()


def test_three_central_lines_are_enough():
    acquisition, _ = prepared(scan(), every(2, 3))
    assert psnr(reconstruct(acquisition), acquisition.truth) > 28


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda k: torch.fft.ifftshift(k, (1, 2)), {}, "fftshift"),
        (lambda k: k * every(2, 0)(56), {}, "no calibration region.*problem.coil_maps"),
        (lambda k: k * every(3, 0)(56), {}, "no calibration region.*problem.coil_maps"),
        (lambda k: k * every(2, 8)(56), {"calibration": 20}, "scan.calibration=20"),
        (lambda k: k * every(2, 8)(56), {"mask": every(3, 8)(56)}, "problem.mask keeps"),
        (lambda k: k, {"mask": torch.ones(50)}, "problem.mask has shape"),
        (lambda k: k, {"mask": torch.zeros(56)}, "problem.mask keeps nothing"),
        (lambda k: k, {"coil_maps": torch.ones(5, 64, 56)}, "problem.coil_maps has shape"),
        (lambda k: k, {"coil_maps": torch.zeros(6, 64, 56)}, "problem.coil_maps is all zero"),
        (lambda k: k, {"sets": 3}, "scan.sets=3"),
        (lambda k: k[:1], {"sets": 2}, "scan.sets=2"),
        (lambda k: k, {"calibration": 2}, "scan.calibration=2"),
        (lambda k: k, {"noise_std": 0}, "scan.noise_std=0"),
        (lambda k: k, {"phase_axis": 2}, "scan.phase_axis=2"),
    ],
)
def test_bad_input_is_refused(change, settings, message):
    with pytest.raises(InputError, match=message):
        prepared(change(scan()), **settings)


def test_an_undersampled_scan_is_not_undersampled_again():
    with pytest.raises(InputError, match="problem=mri "):
        prepared(scan() * every(2, 12)(56), every(4, 8))


@pytest.fixture
def brain(shared_data):
    return torch.from_numpy(np.load(shared_data / "kspace/brain_4coil.npy"))


def test_wrapped_anatomy_gets_a_second_set(shared_data):
    images = centred_ifft(torch.from_numpy(np.load(shared_data / "kspace/prescan_16coil.npy")))
    wrapped = images.new_zeros(16, 64, 44).index_add(2, (torch.arange(64) - 10) % 44, images)
    fitting, automatic, single = (
        prepared(centred_fft(version), every(3, 16), sets=sets)[0]
        for version, sets in ((images, None), (wrapped, None), (wrapped, 1))
    )
    assert len(fitting.operator.maps) == 1 and len(automatic.operator.maps) == 2
    best_single = max(psnr(reconstruct(single, strength=s), single.truth) for s in (3, 30, 300))
    assert psnr(reconstruct(automatic), automatic.truth) > best_single + 3


@pytest.mark.parametrize("step", [2, 3])
def test_the_default_beats_tuned_tv_on_a_real_brain(brain, step):
    acquisition, _ = prepared(brain, every(step, 24))
    tuned = [
        psnr(reconstruct(acquisition, strength=strength, iterations=60), acquisition.truth)
        for strength in (2, 4, 6, 9, 13, 20)
    ]
    assert max(tuned) > max(tuned[0], tuned[-1])
    default = reconstruct(acquisition, load_lpn("mri"), strength=1, iterations=None)
    assert psnr(default, acquisition.truth) > max(tuned)
