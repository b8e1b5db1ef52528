"""A scanner's radial or spiral readouts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.mri import companions, trajectories, volumes
from lpn_pipeline.formats.mri.scanner.images import Images, affine, joined
from lpn_pipeline.formats.mri.scanner.readouts import Readouts
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

#: The shots of so many frames show how far the trajectory reaches.
_FRAMES_FOR_UNIT = 32


def is_off_grid(readouts: Readouts, rows: np.recarray) -> bool:
    """A stored trajectory overrules the header. On a grid, every readout runs the same way."""
    if readouts.load_trajectory is None:
        kind = readouts.protocol.trajectory
        require(
            kind == "cartesian",
            f"{readouts.path} is a {kind} scan, but holds no trajectory. Give it as "
            "scan.trajectory, with a shot for each readout in the order of acquisition.",
        )
        return False
    steps = np.concatenate([np.diff(shot[:, :2], axis=0) for shot in _stored(readouts, rows)])
    widths = np.linalg.svd(steps, compute_uv=False)
    return bool(widths[1] > 0.01 * widths[0])


def shots_scan(reading: Reading, readouts: Readouts, images: Images) -> MRIScan:
    """Each partition of a stack of stars or spirals must repeat the same shots."""
    every = joined(images.rows)
    partitions = np.unique(every.kz)
    require(
        np.ptp(every.stop - every.first) == 0,
        f"{reading.path} has readouts of different lengths. Save those of one kind as .npy.",
    )
    require(
        np.ptp(partitions) < len(partitions)
        and all(np.ptp([(r.kz == n).sum() for n in partitions]) == 0 for r in images.rows),
        f"{reading.path} is a 3-D scan that skips partitions or shots, so it cannot be cut into "
        "slices. Use a 3-D reconstruction, such as BART's pics.",
    )
    shots_of = _given(reading, every, images) if reading.keys.trajectory else None

    def path_of(image: int, partition: int) -> np.ndarray:
        rows = images.rows[image]
        rows = rows[rows.kz == partition]
        stored = shots_of(image, rows) if shots_of else np.stack(_stored(readouts, rows))
        # ISMRMRD may keep density weights as a third component.
        is_planar = len(partitions) > 1 or stored[..., 2:].min(initial=0) >= 0
        return trajectories.in_plane(stored[..., :2] if is_planar else stored, reading.path)

    def planes(image: int) -> LazySlices:
        parts = [images.rows[image][images.rows[image].kz == n] for n in partitions]
        return LazySlices(len(parts), lambda n: np.stack(readouts.samples(parts[n]), 1))

    first = path_of(0, partitions[0])
    require(
        np.allclose(first, path_of(0, partitions[len(partitions) // 2]), atol=1e-4 * first.max()),
        f"{reading.path} turns its shots from one partition to the next, so it cannot be cut into "
        "slices. Use a 3-D reconstruction, such as BART's pics.",
    )
    protocol, count = readouts.protocol, len(partitions)
    shown = min(protocol.image[:2])
    stated = protocol.encoded[0] if shown <= protocol.encoded[0] <= 2 * shown else shown
    frames = images.frames
    paths = [path_of(frame, partitions[0]) for frame in range(min(frames, _FRAMES_FOR_UNIT))]
    unit, size, notes = trajectories.unit_and_size(paths, reading, int(every.coils[0]), stated)

    def trajectory(index: int) -> np.ndarray:
        return path_of(index // (count * frames) * frames + index % frames, partitions[0]) / unit

    scan = MRIScan(
        path=reading.path,
        slices=volumes.in_turn(len(images.rows), planes, 2, range(count), frames),
        trajectory=LazySlices(len(images.rows) * count, trajectory),
        size=size,
        volumes=images.volumes(count),
        frames=frames,
        adjoining=images.adjoining(count),
        notes=(*notes, *[volumes.note("the partitions")] * (count > 1)),
    )
    if not shown or not protocol.image_mm[0]:
        return scan
    # Another scan.size changes the field of view and not the pixel, and all of it is shown.
    pixel, shown = protocol.image_mm[0] / shown, shown if size == stated else size
    middle = size // 2 - (size - shown) // 2
    voxel = pixel, pixel, protocol.encoded_mm[2] / count or 1.0
    place = affine(images, voxel, [middle, middle, count // 2], [0, 1, 2], readouts.is_siemens)
    return replace(scan, crop=(shown, shown), affine=place)


def _stored(readouts: Readouts, rows: np.recarray) -> list[np.ndarray]:
    assert readouts.load_trajectory
    with guards.reading(readouts.path):
        shots = zip(readouts.load_trajectory(rows.address), rows.first, rows.stop, strict=True)
        return [guards.check_finite(readouts.path, shot[a:b]) for shot, a, b in shots]


def _given(
    reading: Reading, every: np.recarray, images: Images
) -> Callable[[int, np.recarray], np.ndarray]:
    """The user's trajectory: a shot for each readout of the file, of a slice or of a frame."""
    samples = int(every.stop[0] - every.first[0])
    points = trajectories.components_last(companions.given(reading, [], "trajectory").read())
    if points.ndim == 3 and points.shape[1] != samples:
        points = points.swapaxes(0, 1)
    elif points.ndim == 3 and points.shape[0] == samples:
        points = np.moveaxis(points, trajectories.sample_axis(points), 1)
    per_slice = int((images.rows[0].kz == images.rows[0].kz[0]).sum())
    counts = len(every), per_slice, per_slice * images.frames
    require(
        points[..., 0].size / samples in counts
        and (points.ndim == 2 or points.shape[-2] == samples),
        f"scan.trajectory has {points.shape[:-1]} points, which does not fit {reading.path}. Give "
        f"{samples} for each of the {per_slice} readouts of a slice, or of all {len(every)}.",
    )
    shots, addresses = points.reshape(-1, samples, points.shape[-1]), np.sort(every.address)
    if len(shots) == len(every):
        return lambda image, rows: shots[np.searchsorted(addresses, rows.address)]
    by_frame = shots.reshape(-1, per_slice, *shots.shape[1:])
    return lambda image, rows: by_frame[image % len(by_frame)]
