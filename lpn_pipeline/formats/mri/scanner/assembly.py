"""From a scanner's list of readouts to a scan."""

from dataclasses import replace
from functools import partial

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.mri import companions, volumes
from lpn_pipeline.formats.mri.scanner.files import lists_readouts, open_readouts
from lpn_pipeline.formats.mri.scanner.grid import Grid, echo_centres, fitted_grid
from lpn_pipeline.formats.mri.scanner.images import Images, affine, joined, split_into_images
from lpn_pipeline.formats.mri.scanner.readouts import SIEMENS_TICK, Readouts
from lpn_pipeline.formats.mri.scanner.shots import is_off_grid, shots_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

_ONLY_FOR_ARRAYS = ("coil_axis", "slice_axis", "partition_axis")
#: With this many lines in a row at its centre, an image can be calibrated on its own.
_FEWEST_LINES = 5
#: Repetitions that take turns at the lines cover them all within so many.
_MOST_TURNS = 16


def read(reading: Reading) -> MRIScan:
    path, keys = reading.path, reading.keys
    for key in _ONLY_FOR_ARRAYS:
        require(getattr(keys, key) is None, f"{path} states its own axes. Leave scan.{key} out.")
    require(
        keys.time_axis is None or keys.time_axis is False,
        f"{path} states its own frames. Leave scan.time_axis out, or set it to false for none.",
    )
    readouts = open_readouts(path, keys.variable, reading.max_gigabytes)
    rows = readouts.table[readouts.table.imaging]
    require(
        len(rows) > 1,
        f"{path} holds no image readouts. If it is a noise scan, give it as scan.noise.",
    )
    coils = int(rows.coils[0])
    require(
        (rows.coils == coils).all(),
        f"{path} has readouts with different numbers of coils. Save each scan on its own.",
    )
    require(
        readouts.protocol.simultaneous_slices <= 1,
        f"{path} is a simultaneous multi-slice scan. Separate its slices first, for example with "
        "slice-GRAPPA, and save their k-space as .npy or .cfl.",
    )
    images = split_into_images(rows, has_time=keys.time_axis is None)
    is_epi = readouts.protocol.trajectory == "epi"
    if not is_epi and (keys.trajectory or is_off_grid(readouts, images.rows[0])):
        scan = shots_scan(reading, readouts, images)
    else:
        scan = _cartesian_scan(reading, readouts, images)
    scan = replace(scan, notes=(f"format: {readouts.format}, {images.note}", *scan.notes))
    if readouts.is_siemens and (ticks := images.frame_ticks()):
        scan = replace(scan, frame_seconds=SIEMENS_TICK * ticks)
    scan = companions.with_noise(scan, reading, [], coils, readouts.noise(coils))
    return scan.warned(*readouts.findings)


def recognises(reading: Reading) -> bool:
    return lists_readouts(reading.path)


def _cartesian_scan(reading: Reading, readouts: Readouts, images: Images) -> MRIScan:
    path, findings = reading.path, []
    alternates = any(0 < rows.reversed.sum() < len(rows) for rows in images.rows)
    require(
        readouts.protocol.trajectory != "epi" and not alternates,
        f"{path} is an EPI scan, whose readouts need regridding and a ghost correction. Do both "
        "first, for example with Gadgetron, and save the Cartesian k-space as .npy or .cfl.",
    )
    if not any(np.ptp(rows.line) for rows in images.rows):
        for rows in images.rows:
            rows.line, rows.centre_line = np.arange(len(rows)), -1
        findings.append(
            Finding(
                "no_line_numbers",
                "The readouts carry no line numbers, so they are taken as the lines of one image, "
                "in the order of their acquisition. If they are not, sort them and save them as "
                ".npy, or give scan.trajectory.",
            )
        )
    every = joined(images.rows)
    # Of the middle slice's repetitions, one may hold the very centre.
    middle = joined(_repeats_of(images.rows[images.middle], images)[:_MOST_TURNS])
    grid = fitted_grid(readouts, every, middle)
    shape = int(every.coils[0]), *grid.shape
    guards.check_size(path, shape, 8, reading.max_gigabytes)
    along = min(_transformed_axis(grid, rows) for rows in images.rows) if grid.shape[2] > 1 else 2
    # Reversed echoes of an asymmetric readout have their centre at the other end.
    grids = {
        flag: replace(grid, centres=[echo_centres(readouts, rows)[0], *grid.centres[1:]])
        for flag, rows in {rows.reversed[0]: rows for rows in images.rows}.items()
        if every.reversed.any()
    }
    parts = [(grids.get(rows.reversed[0], grid), rows) for rows in images.rows]
    order = [axis for axis in range(3) if axis != along] + [along]
    centre = [n // 2 - (n - shown) // 2 for n, shown in zip(grid.shape, grid.shown, strict=True)]
    scan = MRIScan(
        path=path,
        slices=_slices(readouts, parts, along, images.frames),
        crop=(grid.shown[order[0]], grid.shown[order[1]]),
        affine=affine(images, grid.voxel, centre, order, readouts.is_siemens)
        if grid.voxel
        else None,
        volumes=images.volumes(grid.shown[along]),
        frames=images.frames,
        adjoining=images.adjoining(grid.shown[along]),
        notes=grid.notes,
        findings=tuple(findings),
    )
    if grid.shape[2] > 1:
        scan = scan.noted(volumes.note(("the readout", "the phase", "the partitions")[along]))
    if reading.keys.reference:
        return companions.with_reference(scan, reading, [])
    return _with_reference(scan, readouts, images, grid, along)


def _repeats_of(rows: np.recarray, images: Images) -> list[np.recarray]:
    same = ("slice", "echo", "set", "extra")
    return [other for other in images.rows if all(other[n][0] == rows[n][0] for n in same)]


def _transformed_axis(grid: Grid, rows: np.recarray) -> int:
    """The partitions if every line has all of them, and otherwise the readout."""
    lines, partitions = (len(np.unique(counter)) for counter in (rows.line, rows.kz))
    pairs = len(np.unique(rows.line * 2**16 + rows.kz))
    return 2 if pairs == lines * partitions and partitions == grid.shape[2] else 0


def _slices(
    readouts: Readouts, parts: list[tuple[Grid, np.recarray]], along: int, frames: int
) -> LazySlices:
    """The slices of each image in turn, without those that are only oversampling."""
    length, shown = parts[0][0].shape[along], parts[0][0].shown[along]

    def planes(image: int) -> LazySlices:
        grid, rows = parts[image]
        return LazySlices(grid.shape[2], partial(grid.plane, readouts, rows))

    kept = range((length - shown) // 2, length)[:shown]
    return volumes.in_turn(len(parts), planes, along, kept, frames)


def _with_reference(
    scan: MRIScan, readouts: Readouts, images: Images, grid: Grid, along: int
) -> MRIScan:
    """Each image's own calibration lines, else its slice's, else all its repetitions together.

    Frames need no such last resort, as their maps come from their average anyway.
    """
    table = readouts.table
    flagged = table[table.calibration & (table.coils == images.rows[0].coils[0])]
    if not len(flagged):
        are_repeats = len(images.names) > 1 and images.frames == 1
        if not are_repeats or all(_has_centre(rows, grid) for rows in images.rows):
            return scan
        parts = [(grid, joined(_repeats_of(rows, images))) for rows in images.rows]
        return replace(scan, reference=_slices(readouts, parts, along, 1), shares_reference=True)

    by_slice: dict[int, list[np.recarray]] = {}
    for rows in split_into_images(flagged).rows:
        by_slice.setdefault(int(rows.slice[0]), []).append(_gaps_filled(rows, images))
    if any(int(rows.slice[0]) not in by_slice for rows in images.rows):
        return scan
    chosen = [
        min(by_slice[int(rows.slice[0])], key=partial(_differences, rows)) for rows in images.rows
    ]
    if not np.isin(flagged.address, table.address[table.imaging]).any():
        # Acquired apart, they may have a centre and a numbering of their own.
        pairs = zip(echo_centres(readouts, chosen[images.middle]), grid.centres, strict=True)
        grid = replace(grid, centres=[kept if abs(own - kept) <= 2 else own for own, kept in pairs])
    return replace(
        scan,
        reference=_slices(readouts, [(grid, rows) for rows in chosen], along, images.frames),
        shares_reference=any(map(any, map(_differences, images.rows, chosen))),
    )


def _differences(rows: np.recarray, other: np.recarray) -> list[bool]:
    return [rows[n][0] != other[n][0] for n in ("echo", "set", "extra", "phase", "repetition")]


def _gaps_filled(calibration: np.recarray, images: Images) -> np.recarray:
    """Some converters flag only the lines that the image itself skips."""
    low, high = calibration.line.min(), calibration.line.max()
    if len(np.unique(calibration.line)) > high - low:
        return calibration
    own = [
        rows[(rows.line >= low) & (rows.line <= high)]
        for rows in images.rows
        if rows.slice[0] == calibration.slice[0] and not any(_differences(rows, calibration))
    ]
    return joined([calibration, *own])


def _has_centre(rows: np.recarray, grid: Grid) -> bool:
    central = grid.centres[1] + np.arange(_FEWEST_LINES) - _FEWEST_LINES // 2
    return bool(np.isin(central, rows.line).all())
