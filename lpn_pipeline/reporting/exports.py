"""Writing finished slices as .npy and in each export's format, one slice at a time."""

import gzip
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np
from nibabel.nifti1 import Nifti1Header

from lpn_pipeline.files import atomic_path
from lpn_pipeline.reporting.parts import load_slice
from lpn_pipeline.reporting.volumes import OutputVolume, Shape, centred


def write_stack(folder: Path, indices: Sequence[int], shape: Shape) -> None:
    descr = np.dtype(np.float32).str
    header = {"descr": descr, "fortran_order": False, "shape": (len(indices), *shape)}
    with atomic_path(folder / "reconstruction.npy") as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for index in indices:
            file.write(_image(folder, index, shape).tobytes())


def write_nifti(folder: Path, volume: OutputVolume) -> None:
    """Evenly spaced slices make a smaller grid. Others keep their places, with zeros between."""
    positions = sorted(volume.indices)
    gaps = set(np.diff(positions).tolist()) or {1}
    grid = range(positions[0], positions[-1] + 1, *gaps) if len(gaps) == 1 else range(volume.length)
    with (
        atomic_path(folder / "nifti" / f"{volume.name}.nii.gz") as partial,
        # Reconstructions hardly compress, so a higher level would only cost time.
        gzip.open(partial, "wb", compresslevel=1) as file,
    ):
        _nifti_header(volume, grid).write_to(file)
        for position in grid:
            file.write(_image(folder, volume.indices.get(position), volume.shape).tobytes("F"))


def write_submission(folder: Path, volume: OutputVolume) -> None:
    """Slices that were not reconstructed are zero, so that the file lines up with its target."""
    with (
        atomic_path(folder / "submission" / f"{volume.name}.h5") as partial,
        h5py.File(partial, "w") as file,
    ):
        stack = file.create_dataset(
            "reconstruction", (volume.length, *volume.shape), np.float32, chunks=(1, *volume.shape)
        )
        for position, index in volume.indices.items():
            stack[position] = _image(folder, index, volume.shape)


def write_tiff(folder: Path, volume: OutputVolume) -> None:
    """One float32 page for each reconstructed slice."""
    from tifffile import imwrite

    shape = len(volume.indices), *volume.shape
    pages = (_image(folder, index, volume.shape) for _, index in sorted(volume.indices.items()))
    with atomic_path(folder / "tiff" / f"{volume.name}.tif") as partial:
        big = 4 * np.prod(shape) > 4e9
        imwrite(partial, pages, shape=shape, dtype="f4", photometric="minisblack", bigtiff=big)


def write_complex(folder: Path, volume: OutputVolume) -> None:
    """complex64 (slices, H, W), whose magnitude is the reconstruction."""
    shape = len(volume.indices), *volume.shape
    header = {"descr": np.dtype(np.complex64).str, "fortran_order": False, "shape": shape}
    with atomic_path(folder / "complex" / f"{volume.name}.npy") as path, path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _, index in sorted(volume.indices.items()):
            result = load_slice(folder, index)
            image = result.extras.get("complex", result.image).astype(np.complex64)
            file.write(centred(image, volume.shape).tobytes())


EXPORTS = {
    "nifti": write_nifti,
    "tiff": write_tiff,
    "complex": write_complex,
    "fastmri": write_submission,
}


def _image(folder: Path, index: int | None, shape: Shape) -> np.ndarray:
    if index is None:
        return np.zeros(shape, np.float32)
    return centred(load_slice(folder, index).image, shape)


def _nifti_header(volume: OutputVolume, grid: range) -> Nifti1Header:
    grid_to_source = np.diag([1.0, 1.0, grid.step, 1.0])
    grid_to_source[2, 3] = grid.start
    affine = grid_to_source if volume.affine is None else volume.affine @ grid_to_source
    directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    # A qform cannot hold the shear of a tilted gantry, so there only the sform counts.
    sheared = not np.allclose(directions.T @ directions, np.eye(3), atol=1e-4)
    space, unit = ("unknown", "unknown") if volume.affine is None else ("scanner", "mm")
    header = Nifti1Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape((*volume.shape, len(grid)))
    header.set_sform(affine, space)
    header.set_qform(affine, "unknown" if sheared else space)
    header.set_xyzt_units(unit)
    return header
