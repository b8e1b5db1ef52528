"""Whitening, compression, a reference and a trajectory, on the stand-in for Apple's GPU."""

import numpy as np
import pytest

from lpn_pipeline import reconstruct_scan
from tests.devices.fake_gpu import DEVICE, fake_gpu
from tests.mri import scans


@pytest.mark.parametrize("kind", ["lines", "spokes", "maps"])
def test_the_image_is_that_of_the_cpu(tmp_path, kind):
    full, points = scans.kspace(shape=(32, 32))[0], scans.spokes(24, 32)
    arrays = {"kspace": full * scans.lines(32, 2, 0), "calib": 2 * full[:, :, 10:22]}
    if kind == "spokes":
        arrays = {"kspace": scans.sampled(scans.ifft(full), points), "traj": points}
    np.savez(tmp_path / "a.npz", **arrays, noise=scans.noise((4, 200), 1.0))
    np.save(tmp_path / "maps.npy", scans.sensitivities(4, (32, 32)))
    keys = {
        "coils": 3,
        "iterations": 2,
        "coil_maps": tmp_path / "maps.npy" if kind == "maps" else None,
    }
    expected = reconstruct_scan(tmp_path / "a.npz", device="cpu", **keys).images
    with fake_gpu("mps"):
        found = reconstruct_scan(tmp_path / "a.npz", device=DEVICE, **keys).images
    assert np.linalg.norm(found - expected) < 1e-2 * np.linalg.norm(expected)
