"""NeXus tomography: one stack of frames, which `image_key` sorts into their kinds."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from h5py import Dataset, File, Group

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays import hdf5
from lpn_pipeline.formats.arrays.planes import chosen_frames
from lpn_pipeline.formats.ct.angles import in_stated_unit
from lpn_pipeline.formats.ct.lengths import stated_pixel
from lpn_pipeline.formats.ct.stacks import Stack, projections_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan

_PROJECTION, _FLAT, _DARK = range(3)
#: In `image_key_control`: a projection that was repeated to check the alignment.
_ALIGNMENT = -1
#: The standard's name first, and then the beamlines'.
_ANGLE_NAMES = (r"rotation_angle$", r"theta|angle", r"rot|omega|phi")
#: Those that allow for the magnification come first.
_PIXEL_SIZES = (
    "{entry}/sample/{{}}_pixel_size",
    "{detector}/{{}}_magnified_pixel_size",
    "{detector}/{{}}_pixel_size",
)
_DEEPEST = 5


def recognises(reading: Reading) -> bool:
    if reading.path.suffix.lower() == ".mat":
        return False
    try:
        with guards.reading(reading.path), hdf5.open_file(reading.path) as file:
            return any(
                name.endswith("/image_key")
                or (name.endswith("/definition") and "NXtomo'" in str(file[name][()]))
                for name in _names(file, "")
            )
    except InputError:
        return False


def read(reading: Reading) -> CTScan:
    path = reading.path
    with guards.reading(path), hdf5.open_file(path) as file:
        names = list(_names(file, ""))
        name = _stack_name(reading, file, names)
        frames = hdf5.stored_dataset(path, name, file[name])
        frames.check(reading.max_gigabytes)
        # Those nearest to the stack come first, as a file may hold several detectors or scans.
        lists = {
            other: dataset
            for other in sorted(names, key=lambda other: -_shared_depth(name, other))
            if (dataset := _dataset(file, other)) and dataset.shape == frames.shape[:1]
        }
        kinds = _kinds(path, names, lists, frames.shape[0])
        angles, source = _angles(lists, kinds == _PROJECTION)
        siblings = tuple(hdf5.open_hdf5(path))
        entry, detector = _entry_and_detector(file, name, names)
        sizes = (size.format(entry=entry, detector=detector) for size in _PIXEL_SIZES)
        pixel, (is_mirrored, is_upside_down) = stated_pixel(file, sizes), _flips(file, detector)
    values, flats, darks = (
        chosen_frames(frames, np.flatnonzero(kinds == kind)) if kind in kinds else None
        for kind in (_PROJECTION, _FLAT, _DARK)
    )
    if values is None:
        raise InputError(f"{path} holds no projection: image_key is never 0. Name another scan.")
    flat_times = np.cumsum(kinds == _PROJECTION)[kinds == _FLAT] if flats else None
    stack = Stack(values, 1, angles, flats, darks, siblings, pixel, flat_times, is_upside_down)
    scan = replace(projections_scan(reading, stack), is_mirrored=is_mirrored)
    if is_mirrored:
        scan = scan.noted("detector: flipped left to right, so the images are turned back")
    if is_upside_down:
        scan = scan.noted("detector: flipped upside down, so slices count from the file's last row")
    if source and reading.keys.angles is None:
        return scan.noted(f"angles: from {source} (override with scan.angles)")
    return scan


def _names(group: Group, prefix: str) -> Iterator[str]:
    """The names of all but groups, through every kind of link. Broken links are among them."""
    for key in group:
        name, item = f"{prefix}/{key}".lstrip("/"), group.get(key)
        if not isinstance(item, Group):
            yield name
        elif name.count("/") < _DEEPEST and hdf5.text_attribute(item, "NX_class") != "NXcollection":
            yield from _names(item, name)


def _dataset(file: File, name: str) -> Dataset | None:
    item = file.get(name)
    return item if isinstance(item, Dataset) and item.dtype.kind in "iuf" else None


def _stack_name(reading: Reading, file: File, names: list[str]) -> str:
    path, variable = reading.path, reading.keys.variable
    stacks = {name: found for name in names if (found := _dataset(file, name)) and found.ndim == 3}
    listed = ", ".join(f"{name} {stack.shape}" for name, stack in stacks.items())
    if not stacks:
        links = [file.get(name, getlink=True) for name in names if name.endswith("/data")]
        missing = sorted({link.filename for link in links if hasattr(link, "filename")})
        require(
            not missing,
            f"{path} keeps its frames in another file, which is missing or damaged: "
            f"{' or '.join(missing)}. Copy that file too, to the same place beside it.",
        )
        raise InputError(f"{path} holds no stack of frames. Name the scan's main file.")
    if variable is not None:
        require(
            variable.strip("/") in stacks,
            f"scan.variable={variable} is not in {path}. Use one of {listed}.",
        )
        return variable.strip("/")
    keyed = [name for name in stacks if f"{name.rpartition('/')[0]}/image_key" in names]
    keyed = [name for name in keyed if name.endswith("/data")] or keyed or list(stacks)
    require(
        all(stacks[name] == stacks[keyed[0]] for name in keyed),
        f"{path} holds {listed}. Set scan.variable to the one to reconstruct.",
    )
    return keyed[0]


def _entry_and_detector(file: File, stack: str, names: list[str]) -> tuple[str, str]:
    """The groups that describe the stack, which may be known by a link from elsewhere."""
    links = [name for name in names if name.endswith("/data") and file.get(name) == file[stack]]
    name = next((name for name in (stack, *links) if "/instrument/" in name), stack)
    return name.partition("/instrument/")[0], name.rpartition("/")[0]


def _flips(file: File, detector: str) -> tuple[bool, bool]:
    """Whether the detector is flipped left to right, and upside down.

    Early files have two flags. Later ones have half turns, about the vertical and about the
    horizontal across the beam: z and y in the ESRF's coordinates, and y and x in McStas's.
    """
    flags = [file.get(f"{detector}/{axis}_flipped") for axis in "xy"]
    mirrored, upside_down = (isinstance(flag, Dataset) and _is_true(flag) for flag in flags)
    entry = file[detector.partition("/")[0] or "/"]
    system = hdf5.text_attribute(entry, "NeXus_Coordinate_System")
    is_early = re.match(r"1(\.|$)", hdf5.text_attribute(entry, "version"))
    vertical, across = (2, 1) if system == "ESRF" or (is_early and not system) else (1, 0)
    group = file.get(f"{detector}/transformations")
    for turn in map(group.get, group) if isinstance(group, Group) else []:
        if isinstance(turn, Dataset) and (axis := _axis_of_half_turn(turn)) is not None:
            mirrored ^= axis != across  # half a turn about the beam is both flips
            upside_down ^= axis != vertical
    return mirrored, upside_down


def _is_true(flag: Dataset) -> bool:
    return flag.size == 1 and np.ravel(flag[()])[0] in (1, b"True", b"true")


def _axis_of_half_turn(turn: Dataset) -> int | None:
    if turn.size != 1 or hdf5.text_attribute(turn, "transformation_type") != "rotation":
        return None
    degrees = in_stated_unit(np.ravel(turn[()]), hdf5.text_attribute(turn, "units"))
    axes = np.flatnonzero(turn.attrs.get("vector", []))
    return int(axes[0]) if len(axes) == 1 and np.allclose(degrees % 360, 180) else None


def _shared_depth(name: str, other: str) -> int:
    """How many groups two names share, from the root down."""
    pairs = zip(name.split("/"), other.split("/"), strict=False)
    return next((depth for depth, (a, b) in enumerate(pairs) if a != b), 0)


def _kinds(path: Path, names: list[str], lists: dict[str, Dataset], count: int) -> np.ndarray:
    keys, controls = (
        [dataset for name, dataset in lists.items() if name.endswith(f"/{key}")]
        for key in ("image_key", "image_key_control")
    )
    require(
        keys or not any(name.endswith("/image_key") for name in names),
        f"{path} has {count} frames, but no image_key of that length. The scan may have been "
        "stopped early: export it again.",
    )
    kinds = keys[0][()] if keys else np.full(count, _PROJECTION)
    if controls:
        return np.where(controls[0][()] == _ALIGNMENT, _ALIGNMENT, kinds.astype(int))
    return kinds


def _angles(lists: dict[str, Dataset], chosen: np.ndarray) -> tuple[np.ndarray | None, str]:
    """The first list, by its name, that turns during the projections."""
    for pattern in _ANGLE_NAMES:
        for name, dataset in lists.items():
            if re.search(pattern, "/".join(name.lower().split("/")[-2:])):
                angles = in_stated_unit(dataset[()][chosen], hdf5.text_attribute(dataset, "units"))
                if angles.size and np.ptp(angles) > 0.5:
                    return angles, name
    return None, ""
