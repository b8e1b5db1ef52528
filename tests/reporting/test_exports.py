import resource

import h5py
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine

from lpn_pipeline.reporting.exports import EXPORTS
from lpn_pipeline.reporting.origin import Origin
from lpn_pipeline.reporting.parts import VolumePlace, save_slice
from lpn_pipeline.reporting.run_folder import assemble
from lpn_pipeline.reporting.volumes import group_into_volumes

pytestmark = pytest.mark.usefixtures("no_figures")

OBLIQUE = np.array([[0, -0.5, 0, 90], [-0.4, 0, 1.8, -20], [0.3, 0, 2.4, 7], [0, 0, 0, 1]])
TILTED = np.array([[0.5, 0, 0, 1], [0, 0.5, 1, 2], [0, 0, 3, 3], [0, 0, 0, 1]])


@pytest.fixture
def export(tmp_path, make_slice):
    def write(kind, places):
        results = [make_slice(index, volume=place) for index, place in enumerate(places)]
        for result in results:
            save_slice(tmp_path, result)
        assemble(tmp_path, title="", exports=[kind])
        return [result.image for result in results]

    return write


@pytest.mark.parametrize("affine", [OBLIQUE, TILTED])
@pytest.mark.parametrize(
    ("positions", "depth"), [(range(9), 9), ([7, 4, 1], 3), ([5], 1), ([1, 2, 6], 9)]
)
def test_nifti_voxels_lie_where_the_source_had_them(tmp_path, export, affine, positions, depth):
    images = export("nifti", [VolumePlace("head.nii.gz", p, 9, affine) for p in positions])
    nifti = nibabel.load(tmp_path / "nifti" / "head.nii.gz")
    voxels = nifti.get_fdata()
    assert voxels.shape == (12, 10, depth)
    assert np.count_nonzero(voxels) == np.size(images)
    for position, image in zip(positions, images, strict=True):
        (k,) = [k for k in range(depth) if np.array_equal(voxels[..., k], image)]
        expected = apply_affine(affine, (3, 8, position))
        assert apply_affine(nifti.affine, (3, 8, k)) == pytest.approx(expected, abs=1e-4)
    qform, _ = nifti.get_qform(coded=True)
    assert qform is None if affine is TILTED else np.allclose(qform, nifti.affine, atol=1e-3)


def test_slices_of_no_volume_make_one_that_claims_no_geometry(tmp_path, export):
    images = export("nifti", [None, None])
    nifti = nibabel.load(tmp_path / "nifti" / "reconstruction.nii.gz")
    np.testing.assert_array_equal(nifti.get_fdata(), np.stack(images, axis=-1))
    assert nifti.header["sform_code"] == nifti.header["qform_code"] == 0


def test_a_submission_lines_up_with_its_target(tmp_path, export):
    places = [VolumePlace("file1_v2.h5", 2, 4), VolumePlace("file2", 0, 1)]
    first, second = export("fastmri", places)
    blank = np.zeros_like(first)
    for name, expected in {"file1_v2": [blank, blank, first, blank], "file2": [second]}.items():
        with h5py.File(tmp_path / "submission" / f"{name}.h5") as file:
            np.testing.assert_array_equal(file["reconstruction"], np.stack(expected), strict=True)


def test_volume_names_neither_collide_nor_leave_the_folder(tmp_path, export):
    export("nifti", [VolumePlace(name, 0, 1) for name in ("a/b", "a/b", "A_b", "../up", "")])
    written = {path.name.removesuffix(".nii.gz") for path in (tmp_path / "nifti").iterdir()}
    assert written == {"a_b", "a_b_2", "A_b_3", "up", "volume"}


@pytest.mark.parametrize("kind", EXPORTS)
def test_a_full_disk_is_an_error_that_names_the_file(tmp_path, make_slice, kind):
    save_slice(tmp_path, make_slice(0, (128, 128)))
    origin = Origin("ct", problem=lambda: {"measurement": np.ones((128, 128))})
    (volume,) = group_into_volumes(tmp_path, [0], lambda index: origin)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=r"ulimit -f.*/out"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
            EXPORTS[kind].write(tmp_path / "out", volume)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.rglob(".partial*"))
