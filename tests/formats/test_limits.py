"""Memory: huge claims are refused before allocating, and long volumes stream."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile

from lpn_pipeline import read_scan
from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.errors import InputError
from tests.formats.layouts import dicom_image, save_dicom, write_cfl

HUGE = (30000, 30000, 30000)


def write_huge(path):
    header = io.BytesIO()
    fields = {"descr": "<f4", "fortran_order": False, "shape": HUGE}
    np.lib.format.write_array_header_1_0(header, fields)
    match path.suffix:
        case ".npy":
            path.write_bytes(header.getvalue())
        case ".npz":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("kspace.npy", header.getvalue())
        case ".h5":
            with h5py.File(path, "w") as file:
                file.create_dataset("kspace", HUGE, np.complex64, chunks=(1, 8, 8))
        case ".cfl":
            write_cfl(path.with_suffix(""), np.ones(1))
            path.with_suffix(".hdr").write_text("# Dimensions\n30000 30000 30000\n")
        case ".mat":
            scipy.io.savemat(path, {"x": np.ones((5, 6, 7))})
            small, huge = struct.pack("<3i", 5, 6, 7), struct.pack("<3i", *HUGE)
            path.write_bytes(path.read_bytes().replace(small, huge))
        case ".tif":
            tifffile.imwrite(path, np.ones((8, 8), np.float32), metadata=None)
            with tifffile.TiffFile(path, mode="r+") as file:
                for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                    file.pages[0].tags[tag].overwrite(10**6)
        case ".gz":
            nifti = nibabel.Nifti1Header()
            nifti.set_data_shape(HUGE)
            path.write_bytes(gzip.compress(nifti.binaryblock + bytes(4)))
        case ".dcm":
            save_dicom(path, dicom_image(np.ones((8, 8), np.uint16), NumberOfFrames=2 * 10**9))
    return path


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.h5", "a.cfl", "a.mat", "a.tif"])
def test_huge_measurements_are_refused(tmp_path, name):
    with pytest.raises(InputError, match=f"{name} claims.*max_gigabytes=16"):
        read_scan(write_huge(tmp_path / name))


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.nii.gz", "a.dcm"])
def test_huge_images_are_refused(tmp_path, name):
    with pytest.raises(InputError, match=f"{name} claims.*max_gigabytes=16"):
        open_dataset("folder", write_huge(tmp_path / name))


def test_the_limit_is_adjustable(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((100, 100), np.float32))
    assert len(read_scan(tmp_path / "a.npy", max_gigabytes=5e-5)) == 1
    with pytest.raises(InputError, match="max_gigabytes"):
        read_scan(tmp_path / "a.npy", max_gigabytes=3e-5)


@pytest.mark.parametrize("suffix", [".nii.gz", ".npy", ".npz"])
def test_ten_times_the_slices_take_about_the_same_memory(tmp_path, suffix):
    def peak(count):
        path = tmp_path / f"{count}{suffix}"
        values = np.arange(count * 256**2, dtype=np.float32).reshape(count, 256, 256) // 999
        if suffix == ".nii.gz":
            nibabel.Nifti1Image(values.T, np.eye(4)).to_filename(path)
        else:
            (np.save if suffix == ".npy" else np.savez_compressed)(path, values)
        tracemalloc.start()
        if suffix == ".npz":
            slices = read_scan(path)
        else:
            slices = open_dataset("folder", path, modality="mri").split("all")
        assert sum(1 for _ in slices) == count
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    # The longer volume takes 19 MB more.
    assert peak(80) < peak(8) + 3e6
