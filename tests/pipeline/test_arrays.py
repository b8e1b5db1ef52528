"""Arrays in place of files, ranges of slices, the classical image, and all that a result holds."""

import json

import numpy as np
import pytest
import torch
from skimage.transform import iradon

from lpn_pipeline import InputError, parallel_beam, read_scan, reconstruct, reconstruct_scan
from tests.ct.scans import discs
from tests.mri import scans

DEGREES = np.arange(0, 180, 5.0)
SINOGRAM = discs(DEGREES, centre=40, bins=81)
FULL = scans.kspace(shape=(32, 40), slices=2, noise_std=0.0002)
KEPT = scans.lines(40, 2, 16)


def classical(values, *slices, **keys):
    return reconstruct_scan(values, *slices, algorithm="classical", check=False, **keys)


def test_classical_ct_is_fbp_after_the_corrections():
    counts = 1e4 * np.exp(-SINOGRAM)
    counts[7, 30] = 6e4
    result = classical(counts, angles=DEGREES, flat=np.full((2, 81), 1e4))
    inside = np.hypot(*np.mgrid[-40:41, -40:41]) < 28
    expected = iradon(SINOGRAM.T, -DEGREES)
    assert np.abs(result.images[0] - expected)[inside].mean() < 0.02 * expected[inside].mean()
    np.testing.assert_array_equal(result.images, result.start)
    assert [row.iteration for row in result.traces[0]] == [0]
    assert result.complex_images is result.coil_maps is result.voxel_mm is None


def test_classical_takes_no_prior():
    with pytest.raises(InputError, match="classical uses no prior"):
        classical(SINOGRAM, lpn="ct")


@pytest.mark.parametrize(
    "form", [np.asarray, np.ndarray.tolist, torch.tensor, lambda values: values.astype(">f8")]
)
def test_arrays_are_read_as_their_files_are(tmp_path, form):
    dark, flat = np.full(81, 90.0), np.linspace(9e3, 1e4, 81)
    arrays = {"sinogram": dark + (flat - dark) * np.exp(-SINOGRAM), "flat": flat, "dark": dark}
    np.savez(tmp_path / "scan.npz", **arrays, angles=DEGREES + 30)
    given = form(arrays["sinogram"].copy())
    scan = read_scan(given, flat=torch.tensor(flat), dark=dark.astype(">f4"))
    result = classical(scan, angles=form(DEGREES + 30))
    np.testing.assert_array_equal(result.images, classical(tmp_path / "scan.npz").images)
    np.testing.assert_array_equal(given, arrays["sinogram"])


def test_every_file_of_an_mr_scan_can_be_an_array(tmp_path):
    points = scans.spokes(20, 32)
    noise = scans.noise((4, 200), 1) * np.arange(1, 5)[:, None]
    cases = [
        (FULL[0], {"mask": KEPT, "coil_maps": scans.sensitivities(4, (32, 40))}),
        (FULL[0] * scans.lines(40, 2, 0), {"reference": FULL[0, :, 8:24, 12:28], "noise": noise}),
        (scans.sampled(scans.coil_images(shape=(32, 32))[0], points), {"trajectory": points}),
    ]
    for kspace, keys in cases:
        for name, values in {"kspace": kspace, **keys}.items():
            np.save(tmp_path / f"{name}.npy", values)
        files = {name: tmp_path / f"{name}.npy" for name in keys}
        expected = classical(tmp_path / "kspace.npy", **files).images
        np.testing.assert_array_equal(classical(kspace, **keys).images, expected)


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        (np.zeros(7), {}, r"<array> has shape \(7,\), which is not a sinogram"),
        ({"sinogram": SINOGRAM}, {}, "not numbers"),
        ([[1, 2], [3]], {}, "rows of one length"),
        (None, {}, "No measurement"),
        (SINOGRAM, {"angles": np.full(36, np.nan)}, "NaN"),
    ],
)
def test_an_array_that_is_no_scan_is_refused(values, keys, message):
    with pytest.raises(InputError, match=message):
        reconstruct_scan(values, **keys)


@pytest.mark.parametrize("transposed", [False, True])
def test_the_maps_and_the_complex_image_give_each_coils_image(transposed):
    full, kspace = (k.mT if transposed else k for k in (FULL, FULL * KEPT))
    result = reconstruct_scan(kspace, slice_axis=0, coil_axis=1, iterations=15, check=False)
    np.testing.assert_allclose(abs(result.complex_images), result.images, rtol=1e-5)
    coil_images, truth = result.coil_maps * result.complex_images[:, None], scans.ifft(full)
    assert np.linalg.norm(coil_images - truth) < 0.05 * np.linalg.norm(truth)
    assert scans.psnr(result.start, scans.rss(full)) < scans.psnr(result.images, scans.rss(full))


def test_exported_maps_are_the_results_and_can_be_given_back(run, tmp_path):
    np.save(path := tmp_path / "scan.npy", FULL * KEPT * [[[[1]]], [[[0]]]])
    keys = "scan.slice_axis=0 scan.check=false algorithm=classical export=coil_maps"
    folder = run(f"reconstruct measurement={path} {keys}").folder
    result, maps = classical(path, slice_axis=0), np.load(folder / "coil_maps/scan.npy")
    np.testing.assert_array_equal(maps, result.coil_maps)
    assert maps.shape == FULL.shape and not maps[1].any()
    again = classical(path, [0], slice_axis=0, coil_maps=maps[0])
    np.testing.assert_allclose(again.complex_images[0], result.complex_images[0], atol=1e-4)
    assert json.loads((folder / "metrics.json").read_text())["slices"][0]["iterations"] == 0
    assert (folder / "figure.png").exists()
    assert "needs measured k-space" in run("reconstruct export=coil_maps", check=False).refusal


def test_the_command_takes_a_range(run, no_figures, small_scans):
    line = f"reconstruct {small_scans} problem.angles=9 dataset.split=train algorithm=classical"
    metrics = json.loads((run(f"{line} slices=1:6:2").folder / "metrics.json").read_text())
    assert [entry["slice"] for entry in metrics["slices"]] == [1, 3, 5]
    assert metrics["psnr"] == metrics["start_psnr"]


@pytest.mark.parametrize("slices", [np.int64(1), np.array([1]), "1:2", slice(1, 2), [np.int8(1)]])
def test_slices_may_be_numpys_numbers_or_a_range(slices):
    stack = SINOGRAM * np.arange(1, 4)[:, None, None]
    (image,) = classical(stack, slices, angles=DEGREES, centre=np.float32(40)).images
    assert image[35:45, 35:45].mean() == pytest.approx(2 * 0.02, rel=0.03)


def test_reconstruct_takes_a_big_endian_array():
    operator = parallel_beam((16, 16), 8, 24)
    sinogram = operator.forward(torch.rand(1, 1, 16, 16)).numpy()
    first, second = (
        reconstruct(sinogram.astype(order), operator, iterations=1).image for order in ("<f", ">f")
    )
    assert first.equal(second)
