"""Writing finished slices as .npy and in each export's format, one slice at a time.

The exports are in the input's units. The slow libraries load only when they are asked for.
"""

import gzip
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import h5py
import numpy as np
from tifffile import imwrite

from lpn_pipeline.files import atomic_path
from lpn_pipeline.reporting.parts import load_slice
from lpn_pipeline.reporting.volumes import OutputVolume, Shape, centred


def write_stack(folder: Path, indices: Sequence[int], shape: Shape) -> None:
    """Write reconstruction.npy, float32 (slices, H, W)."""
    images = (centred(load_slice(folder, index).image, shape) for index in indices)
    _write_npy(folder / "reconstruction.npy", images, (len(indices), *shape), np.float32)


def write_nifti(folder: Path, volume: OutputVolume) -> None:
    """Write a .nii.gz. Evenly spaced slices make a smaller grid, and others get black between."""
    positions = sorted(volume.indices)
    gaps = set(np.diff(positions).tolist()) or {1}
    grid = range(positions[0], positions[-1] + 1, *gaps) if len(gaps) == 1 else range(volume.length)
    with (
        atomic_path(folder / "nifti" / f"{volume.name}.nii.gz") as partial,
        # Reconstructions hardly compress, so a higher level would only cost time.
        gzip.open(partial, "wb", compresslevel=1) as file,
    ):
        _write_nifti_header(file, volume, grid)
        for position in grid:
            file.write(volume.image(position).tobytes("F"))


def write_submission(folder: Path, volume: OutputVolume) -> None:
    """Write a fastMRI submission. Missing slices are zero, so that it lines up with its target."""
    with (
        atomic_path(folder / "submission" / f"{volume.name}.h5") as partial,
        h5py.File(partial, "w") as file,
    ):
        stack = file.create_dataset(
            "reconstruction", (volume.length, *volume.shape), np.float32, chunks=(1, *volume.shape)
        )
        for position in volume.indices:
            stack[position] = volume.image(position)


def write_tiff(folder: Path, volume: OutputVolume) -> None:
    """Write a TIFF with one float32 page for each reconstructed slice."""
    shape = len(volume.indices), *volume.shape
    pages = map(volume.image, sorted(volume.indices))
    with atomic_path(folder / "tiff" / f"{volume.name}.tif") as partial:
        big = 4 * math.prod(shape) > 4e9
        imwrite(partial, pages, shape=shape, dtype="f4", photometric="minisblack", bigtiff=big)


def write_complex(folder: Path, volume: OutputVolume) -> None:
    """Write complex64 (slices, H, W), whose magnitude is the reconstruction."""

    def image(index: int) -> np.ndarray:
        result, (black, white) = load_slice(folder, index), volume.origins(index).window
        values = result.extras.get("complex", result.image).astype(np.complex64)
        return centred(black + (white - black) * values, volume.shape)

    images = (image(index) for _, index in sorted(volume.indices.items()))
    shape = len(volume.indices), *volume.shape
    _write_npy(folder / "complex" / f"{volume.name}.npy", images, shape, np.complex64)


def write_dicom(folder: Path, volume: OutputVolume) -> None:
    from lpn_pipeline.reporting.dicom_export import write_series

    write_series(folder, volume)


EXPORTS = {
    "nifti": write_nifti,
    "tiff": write_tiff,
    "dicom": write_dicom,
    "complex": write_complex,
    "fastmri": write_submission,
}


def _write_npy(path: Path, images: Iterable[np.ndarray], shape: tuple, dtype: type) -> None:
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(image.tobytes() for image in images)


def _write_nifti_header(file: gzip.GzipFile, volume: OutputVolume, grid: range) -> None:
    from nibabel.nifti1 import Nifti1Header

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
    header.write_to(file)
