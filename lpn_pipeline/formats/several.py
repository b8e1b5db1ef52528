"""Telling a folder of several scans from a folder that is one."""

from pathlib import Path

_FRAMES = {".tif", ".tiff", ".png"}
#: A NeXus file's frames often lie in an HDF5 file next to it, which is no scan of its own.
_NEXUS = {".nxs", ".nx"}
_OTHERS = {".h5", ".hdf5", ".mrd", ".dat", ".mat", ".npy", ".npz", ".cfl", ".mrc"}


def scans_in(path: Path) -> list[Path]:
    """The files of a folder that holds no projections, and otherwise the path itself."""
    files = [file for file in path.iterdir() if file.is_file()] if path.is_dir() else []
    files = sorted(file for file in files if not file.name.startswith("."))
    suffixes = {file.suffix.lower() for file in files}
    wanted = set() if suffixes & _FRAMES else suffixes & _NEXUS or _OTHERS
    return [file for file in files if file.suffix.lower() in wanted] or [path]
