import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage.data import shepp_logan_phantom
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import iradon, radon, resize

from lpn_pipeline.ct.acquisition import (
    SinogramSettings,
    infer_geometry,
    named_sinogram_acquisition,
    sinogram_acquisition,
)
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.errors import InputError
from lpn_pipeline.networks.total_variation import TotalVariation
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve

INFERRED = SinogramSettings()
HALF_TURN = np.arange(0, 180, 2.0)
PHANTOM = np.pad(resize(shepp_logan_phantom(), (49, 45)), ((6, 10), (13, 7)))


def disks(degrees, centre=47.5, bins=96, noise_std=0.0):
    """Exact line integrals of a body of 0.02 per bin with two denser inserts."""
    radians, positions = np.radians(degrees)[:, None], np.arange(8 * bins) / 8 - 7 / 16 - centre
    chords = 0
    for x, y, radius, density in (3, -2, 30, 0.02), (14, 6, 6, 0.02), (-8, -15, 4, 0.02):
        distance = positions - x * np.cos(radians) - y * np.sin(radians)
        chords += 2 * density * np.sqrt(np.maximum(radius**2 - distance**2, 0))
    sinogram = torch.from_numpy(chords.reshape(-1, bins, 8).mean(2)).float()
    return sinogram + noise_std * torch.randn_like(sinogram)


def reconstruct(acquisition):
    operator, sinogram = acquisition.operator, acquisition.measurement
    fidelity = Fidelity(operator, sinogram, operator.start(sinogram))
    result = solve(
        TotalVariation(), fidelity, acquisition.noise_std, Method(strength=5, iterations=30)
    )
    return acquisition.to_image(result.image).numpy()


@pytest.mark.parametrize("circle", [True, False])
@pytest.mark.parametrize(("arc", "views"), [(180, 60), (360, 75)])
def test_scikit_image_sinograms_come_back_upside_down_and_beat_iradon(arc, views, circle):
    degrees = np.linspace(0, arc, views, endpoint=False)
    sinogram = radon(PHANTOM, degrees, circle=circle)
    acquisition, _ = sinogram_acquisition(torch.tensor(sinogram).float(), SinogramSettings(size=65))
    baseline = peak_signal_noise_ratio(PHANTOM, iradon(sinogram, degrees, 65, circle=circle))
    result = reconstruct(acquisition)[::-1].astype(float)
    assert peak_signal_noise_ratio(PHANTOM, result) > baseline + 5


def test_an_even_scikit_image_sinogram_has_its_axis_half_a_bin_off_the_middle():
    settings, _ = infer_geometry(torch.tensor(radon(PHANTOM[1:, 1:], HALF_TURN)), INFERRED)
    assert settings.centre == pytest.approx(32, abs=0.05)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("end", [False, True])
@pytest.mark.parametrize(("arc", "views"), [(180, 96), (180, 31), (360, 120), (360, 45)])
def test_axis_arc_and_centre_are_found(arc, views, end, transposed):
    degrees = np.linspace(0, arc, views, endpoint=end)
    sinogram = disks(degrees, centre=51.2, noise_std=0.001)
    settings, _ = infer_geometry(sinogram.T if transposed else sinogram, SinogramSettings(scale=1))
    assert settings.angle_axis == transposed
    np.testing.assert_allclose(settings.degrees, degrees)
    assert settings.centre == pytest.approx(51.2, abs=0.05)


@pytest.mark.parametrize("arc", [180, 360])
def test_arc_and_centre_are_found_where_the_object_overhangs_the_detector(arc):
    degrees = np.linspace(0, arc, 120, endpoint=False)
    sinogram = disks(degrees, centre=27.3, bins=50, noise_std=0.001)
    settings, _ = infer_geometry(sinogram, SinogramSettings(angle_axis=0, scale=1))
    np.testing.assert_allclose(settings.degrees, degrees)
    assert settings.centre == pytest.approx(27.3, abs=0.15)


@pytest.mark.parametrize("background", [0, 0.2])
def test_a_centred_scan_is_exactly_centred(background):
    sinogram = disks(HALF_TURN, noise_std=0.02) + background
    assert infer_geometry(sinogram, SinogramSettings(scale=1))[0].centre == 47.5


@pytest.mark.parametrize("radians", [False, True])
def test_any_angles_give_the_image_in_attenuation_per_bin(radians):
    degrees = np.arange(70) * 111.246 % 360
    settings = SinogramSettings(degrees=np.radians(degrees) if radians else degrees)
    acquisition, notes = sinogram_acquisition(disks(degrees, 44.0, noise_std=0.005).T, settings)
    image = reconstruct(acquisition)
    assert any("radians" in note for note in notes) == radians
    found = ndimage.map_coordinates(image, 47.5 + np.array([[0, 6, -6, 0], [0, 14, 14, -40]]))
    np.testing.assert_allclose(found, [0.02, 0.04, 0.02, 0], atol=0.001)


@pytest.mark.parametrize(("size", "pixel_size"), [(120, 1), (72, 1), (32, 3)])
def test_pixels_widen_only_where_the_object_would_not_fit(size, pixel_size):
    sinogram = disks(HALF_TURN)
    image = reconstruct(sinogram_acquisition(sinogram, SinogramSettings(size=size))[0])
    assert image.shape == (size, size)
    assert (image > 0.01).sum() * pixel_size**2 == pytest.approx(np.pi * 30**2, rel=0.01)


@pytest.mark.parametrize("noise_std", [0.005, 0.05])
def test_noise_and_scale_are_found_despite_noise_free_margins(noise_std):
    sinogram = disks(HALF_TURN, 127.5, 256, noise_std) * (disks(HALF_TURN, 127.5, 256) > 0)
    acquisition, _ = sinogram_acquisition(1e3 * sinogram, SinogramSettings(size=80))
    scale = acquisition.to_image(torch.ones(1, 1, 1, 1)).item()
    assert scale == pytest.approx(1e3 * 0.02 / 0.5, rel=0.05)
    assert acquisition.noise_std * scale == pytest.approx(1e3 * noise_std, rel=0.2)


def test_slices_share_the_geometry_and_may_be_blank():
    settings, notes = infer_geometry(disks(HALF_TURN, 49.3), INFERRED)
    assert all("(override with scan." in note for note in notes) and len(notes) == 5
    (first, notes), (blank, _) = (
        sinogram_acquisition(sinogram, settings)
        for sinogram in (disks(HALF_TURN, 49.3, noise_std=0.1), torch.zeros(90, 96))
    )
    assert first.operator is blank.operator
    assert [note.split(":")[0] for note in notes] == ["noise level"]
    assert not reconstruct(blank).any()


@pytest.mark.parametrize(
    ("sinogram", "settings", "message"),
    [
        (torch.ones(40, 50), {}, "scan.angle_axis"),
        (torch.zeros(40, 50), {}, "blank"),
        (torch.ones(1, 50), {}, "no sinogram"),
        (torch.full((40, 50), torch.nan), {}, "NaN"),
        (disks(HALF_TURN), {"degrees": range(80)}, "scan.angles lists 80"),
        (disks(HALF_TURN), {"centre": 200}, "scan.centre=200"),
        (disks(HALF_TURN), {"arc": 90}, "scan.arc=90"),
        (disks(HALF_TURN), {"size": 0}, "scan.size=0"),
    ],
)
def test_bad_input_is_refused(sinogram, settings, message):
    with pytest.raises(InputError, match=message):
        sinogram_acquisition(sinogram, SinogramSettings(**settings))


def test_a_named_problem_is_the_simulated_one():
    problem = CTProblem(angles=20, noise_std=0.7, bins=30)
    simulated = problem.simulate(torch.rand(1, 1, 24, 24), seed=0)
    for sinogram in simulated.measurement[0, 0], simulated.measurement[0, 0].T:
        named = named_sinogram_acquisition(sinogram, problem, size=24)
        assert named.measurement.equal(simulated.measurement)
        assert (named.operator.geometry, named.noise_std) == (simulated.operator.geometry, 0.7)
    assert named_sinogram_acquisition(sinogram, problem, 24, noise_std=0.2).noise_std == 0.2
    with pytest.raises(InputError, match="problem=ct "):
        named_sinogram_acquisition(sinogram[1:], problem)
