"""fastMRI's prostate and breast files, against what each dataset's own loader makes of them."""

import h5py
import numpy as np
import pytest

from lpn_pipeline import InputError, read_scan, reconstruct_scan
from tests.mri import scans
from tests.mri.scans import lines, psnr, rss

FULL = scans.kspace(slices=2)[..., 7:42]
EVEN = lines(35, 2, 0)


def saved(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def prostate(folder, **more):
    averages = np.stack([FULL * EVEN, FULL * ~EVEN, FULL * EVEN])
    return saved(folder / "a.h5", kspace=averages, calibration_data=FULL[..., 9:25], **more)


def test_a_prostate_scan_gives_the_images_that_its_file_holds(tmp_path):
    padded = np.pad(FULL, [(0, 0)] * 3 + [(6, 7)])
    target = rss(padded)[:, ::-1][:, 8:40, 8:40]
    space = scans.header_space("reconSpace", (32, 32, 1), (16, 16, 3))
    header = f"<ismrmrdHeader><encoding>{space}</encoding></ismrmrdHeader>".encode()
    result = reconstruct_scan(prostate(tmp_path, reconstruction_rss=target, ismrmrd_header=header))
    assert tuple(result.voxel_mm) == (3, 0.5, 0.5)
    assert psnr(result.images, target) > 36 and not result.warnings


def test_a_diffusion_scan_is_refused_with_a_layout_that_is_read(tmp_path):
    with pytest.raises(InputError, match=r"EPI.*\(slices, coils, rows, columns\) in \.npz.*calib"):
        read_scan(prostate(tmp_path, coil_sens_maps=FULL))
    np.savez(tmp_path / "a.npz", kspace=FULL * EVEN, calib=FULL[..., 9:25])
    result = reconstruct_scan(tmp_path / "a.npz", [1])
    assert psnr(result.images, rss(FULL[1:])) > 34 and not result.warnings


@pytest.mark.parametrize("partitions", [5, 6])
def test_a_breast_scan_is_cut_into_slices_along_its_spokes(tmp_path, partitions):
    points = scans.spokes(40, 64)
    images = scans.coil_images(3, (32, 32), partitions)
    stack = scans.ifft(scans.sampled(images, points), (0,)).transpose(2, 3, 1, 0)
    scan = read_scan(saved(tmp_path / "a.h5", kspace=np.stack([stack.real, stack.imag])))
    np.testing.assert_allclose(list(scan), scans.sampled(images, points), atol=1e-4)
    np.testing.assert_allclose(scan.trajectory[0], points, atol=1e-5)
    assert scan.size == 32


def test_real_and_imaginary_parts_may_come_first_in_any_array(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([FULL.real, FULL.imag]))
    np.testing.assert_array_equal(list(read_scan(tmp_path / "a.npy", modality="mri")), FULL)
