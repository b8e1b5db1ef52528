"""Writing finished slices as .npy and in each export's format, one slice at a time.

The exports are in the input's units. The slow libraries load only when they are asked for.
"""

import gzip
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from tifffile import imagej_description, imwrite

from lpn_pipeline.files import atomic_path
from lpn_pipeline.reporting.parts import load_slice
from lpn_pipeline.reporting.problem_export import write_problem
from lpn_pipeline.reporting.volumes import OutputVolume, Shape, centred, even_step


def write_stack(folder: Path, indices: Sequence[int], shape: Shape) -> None:
    """Write reconstruction.npy, float32 (slices, H, W)."""
    images = (centred(load_slice(folder, index).image, shape) for index in indices)
    _write_npy(folder / "reconstruction.npy", images, (len(indices), *shape), np.float32)


def write_nifti(path: Path, volume: OutputVolume) -> None:
    """Write a .nii.gz, with frames along a fourth axis."""
    grid = _grid(volume.positions, volume.length // volume.frames)
    moments = _grid(volume.moments, volume.frames)
    # Reconstructions hardly compress, so a higher level would only cost time.
    with atomic_path(path) as partial, gzip.open(partial, "wb", compresslevel=1) as file:
        _write_nifti_header(file, volume, grid, moments)
        for frame, position in product(moments, grid):
            file.write(volume.image(position * volume.frames + frame).tobytes("F"))


def write_submission(path: Path, volume: OutputVolume) -> None:
    """Write a fastMRI submission. Missing slices are zero, so that it lines up with its target."""
    # With chunks waiting in its cache, HDF5 would crash the process once the disk is full.
    with atomic_path(path) as partial, h5py.File(partial, "w", rdcc_nbytes=0) as file:
        stack = file.create_dataset(
            "reconstruction", (volume.length, *volume.shape), np.float32, chunks=(1, *volume.shape)
        )
        for page in volume.indices:
            stack[page] = volume.image(page)


def write_tiff(path: Path, volume: OutputVolume) -> None:
    """Write a TIFF with one float32 page for each reconstructed slice, and ImageJ's scale.

    Frames make a hyperstack, (frames, slices, H, W).
    """
    positions, moments, has_frames = volume.positions, volume.moments, volume.frames > 1
    shape = *[len(moments)] * has_frames, len(positions), *volume.shape
    pages = (volume.image(n * volume.frames + frame) for frame, n in product(moments, positions))
    options: dict[str, Any] = {"photometric": "minisblack", "bigtiff": 4 * math.prod(shape) > 4e9}
    scale: dict[str, Any] = {}
    if volume.voxel_mm:
        depth, row, column = volume.voxel_mm
        options |= {"resolution": (1 / column, 1 / row), "resolutionunit": "NONE"}
        scale["unit"] = "mm"
        if step := even_step(positions):
            scale["spacing"] = depth * step
    if volume.frame_seconds and (step := even_step(moments)):
        scale["finterval"] = volume.frame_seconds * step
    if scale or has_frames:
        description = imagej_description(shape, "TZYX"[-len(shape) :], **scale)
        options |= {"description": description, "metadata": None}
    with atomic_path(path) as partial:
        imwrite(partial, pages, shape=shape, dtype="f4", **options)


def write_complex(path: Path, volume: OutputVolume) -> None:
    """Write complex64 (slices, H, W), whose magnitude is the reconstruction."""

    def image(index: int) -> np.ndarray:
        result, (black, white) = load_slice(volume.folder, index), volume.origins(index).window
        values = result.extras.get("complex", result.image).astype(np.complex64)
        return centred(black + (white - black) * values, volume.shape)

    images = (image(index) for _, index in sorted(volume.indices.items()))
    _write_npy(path, images, (len(volume.indices), *volume.shape), np.complex64)


def write_coil_maps(path: Path, volume: OutputVolume) -> None:
    """Write complex64 (slices, coils, H, W). An empty slice has no maps, and gets zeros."""

    def stored() -> Iterator[np.ndarray | None]:
        for _, index in sorted(volume.indices.items()):
            yield load_slice(volume.folder, index).extras.get("coil_maps")

    shape = next((maps.shape for maps in stored() if maps is not None), (1, *volume.shape))
    filled = (np.zeros(shape) if maps is None else maps for maps in stored())
    _write_npy(path, filled, (len(volume.indices), *shape), np.complex64)


def write_dicom(path: Path, volume: OutputVolume) -> None:
    from lpn_pipeline.reporting.dicom_export import write_series

    write_series(path, volume)


class Export(NamedTuple):
    folder: str
    #: Of each volume's file. With none, a volume is a folder of DICOM files.
    suffix: str
    write: Callable[[Path, OutputVolume], None]

    def path(self, run_folder: Path, volume: str) -> Path:
        return run_folder / self.folder / f"{volume}{self.suffix}"


EXPORTS = {
    "nifti": Export("nifti", ".nii.gz", write_nifti),
    "tiff": Export("tiff", ".tif", write_tiff),
    "dicom": Export("dicom", "", write_dicom),
    "complex": Export("complex", ".npy", write_complex),
    "coil_maps": Export("coil_maps", ".npy", write_coil_maps),
    "problem": Export("problem", ".npz", write_problem),
    "fastmri": Export("submission", ".h5", write_submission),
}


def _write_npy(path: Path, images: Iterable[np.ndarray], shape: tuple, dtype: type) -> None:
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(image.astype(dtype, copy=False).tobytes() for image in images)


def _grid(numbers: list[int], length: int) -> range:
    """Evenly spaced slices or frames make a smaller grid, and others get black between."""
    step = even_step(numbers)
    return range(numbers[0], numbers[-1] + 1, step) if step else range(length)


def _write_nifti_header(
    file: gzip.GzipFile, volume: OutputVolume, grid: range, moments: range
) -> None:
    from nibabel.nifti1 import Nifti1Header

    grid_to_source = np.diag([1.0, 1.0, grid.step, 1.0])
    grid_to_source[2, 3] = grid.start
    depth, row, column = volume.voxel_mm or (1, 1, 1)
    placed = np.diag([row, column, depth, 1]) if volume.affine is None else volume.affine
    affine = placed @ grid_to_source
    directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    # A qform cannot hold the shear of a tilted gantry, so there only the sform counts.
    sheared = not np.allclose(directions.T @ directions, np.eye(3), atol=1e-4)
    space = "unknown" if volume.affine is None else "scanner"
    header = Nifti1Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape((*volume.shape, len(grid), *[len(moments)] * (volume.frames > 1)))
    header.set_sform(affine, space)
    header.set_qform(affine, "unknown" if sheared else space)
    seconds = volume.frame_seconds
    header.set_xyzt_units("mm" if volume.voxel_mm else "unknown", "sec" if seconds else "unknown")
    if volume.frames > 1:
        header["pixdim"][4] = moments.step * (seconds or 1)
        header["toffset"] = moments.start * (seconds or 1)
    header.write_to(file)
