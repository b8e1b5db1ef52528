"""From a scanner's list of readouts to a scan."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.mri import companions, volumes
from lpn_pipeline.formats.mri.scanner.files import lists_readouts, open_readouts
from lpn_pipeline.formats.mri.scanner.frames import Frames, affine, split_into_frames
from lpn_pipeline.formats.mri.scanner.grid import Grid, echo_centres, fitted_grid
from lpn_pipeline.formats.mri.scanner.readouts import Readouts, echo_planar
from lpn_pipeline.formats.mri.scanner.shots import is_off_grid, shots_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

_ONLY_FOR_ARRAYS = ("coil_axis", "slice_axis", "partition_axis")
#: With this many lines in a row at its centre, an image can be calibrated on its own.
_FEWEST_LINES = 5


def read(reading: Reading) -> MRIScan:
    path, keys = reading.path, reading.keys
    for key in _ONLY_FOR_ARRAYS:
        require(getattr(keys, key) is None, f"{path} states its own axes. Leave scan.{key} out.")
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
    if readouts.protocol.trajectory == "epi":
        raise echo_planar(path)
    frames = split_into_frames(rows)
    if keys.trajectory or is_off_grid(readouts, frames.rows[0]):
        scan = shots_scan(reading, readouts, frames)
    else:
        scan = _cartesian_scan(reading, readouts, frames)
    scan = replace(scan, notes=(f"format: {readouts.format}, {frames.note}", *scan.notes))
    scan = companions.with_noise(scan, reading, [], coils, readouts.noise(coils))
    return scan.warned(*readouts.findings)


def recognises(reading: Reading) -> bool:
    return lists_readouts(reading.path)


def _cartesian_scan(reading: Reading, readouts: Readouts, frames: Frames) -> MRIScan:
    path, findings = reading.path, []
    if any(0 < rows.reversed.sum() < len(rows) for rows in frames.rows):
        raise echo_planar(path)
    if not any(np.ptp(rows.line) for rows in frames.rows):
        for rows in frames.rows:
            rows.line, rows.centre_line = np.arange(len(rows)), -1
        findings.append(
            Finding(
                "no_line_numbers",
                "The readouts carry no line numbers, so they are taken as the lines of one image, "
                "in the order of their acquisition. If they are not, sort them and save them as "
                ".npy, or give scan.trajectory.",
            )
        )
    every = np.concatenate(frames.rows).view(np.recarray)
    grid = fitted_grid(readouts, every, _middle_slice(frames))
    shape = int(every.coils[0]), *grid.shape
    guards.check_size(path, shape, 8, reading.max_gigabytes)
    along = _transformed_axis(grid, every) if grid.shape[2] > 1 else 2
    # Reversed echoes of an asymmetric readout have their centre at the other end.
    grids = {bool(frames.rows[0].reversed[0]): grid} | {
        flag: grid.recentred([echo_centres(readouts, rows)[0], *(a.centre for a in grid.axes[1:])])
        for flag, rows in {bool(rows.reversed[0]): rows for rows in frames.rows}.items()
        if every.reversed.any()
    }
    parts = [(grids[bool(rows.reversed[0])], rows) for rows in frames.rows]
    order = [axis for axis in range(3) if axis != along] + [along]
    scan = MRIScan(
        path=path,
        slices=_slices(readouts, parts, along),
        crop=(grid.shown[order[0]], grid.shown[order[1]]),
        notes=grid.notes,
        findings=tuple(findings),
    )
    if grid.shape[2] > 1:
        scan = scan.noted(volumes.note(("the readout", "the phase", "the partitions")[along]))
    scan = _with_geometry(scan, frames, grid, order)
    if reading.keys.reference:
        return companions.with_reference(scan, reading, [])
    return _with_reference(scan, readouts, frames, grid, along)


def _middle_slice(frames: Frames) -> np.recarray:
    """The middle slice, with its other repetitions, of which one may hold the very centre."""
    middle = frames.rows[len(frames.rows) // len(frames.names) // 2]
    return np.concatenate(_repeats_of(middle, frames)[:4]).view(np.recarray)


def _repeats_of(rows: np.recarray, frames: Frames) -> list[np.recarray]:
    same = ("slice", "echo", "set", "extra")
    return [other for other in frames.rows if all(other[n][0] == rows[n][0] for n in same)]


def _transformed_axis(grid: Grid, rows: np.recarray) -> int:
    """The partitions if every line has all of them, and otherwise the readout."""
    lines, partitions = (len(np.unique(counter)) for counter in (rows.line, rows.kz))
    pairs = len(np.unique(rows.line * 2**16 + rows.kz))
    return 2 if pairs == lines * partitions and partitions == grid.shape[2] else 0


def _slices(readouts: Readouts, parts: list[tuple[Grid, np.recarray]], along: int) -> LazySlices:
    """The slices of each frame in turn, without those that are only oversampling."""
    length, shown = parts[0][0].shape[along], parts[0][0].shown[along]

    @lru_cache(maxsize=1)
    def volume(frame: int) -> LazySlices:
        grid, rows = parts[frame]
        planes = LazySlices(grid.shape[2], partial(grid.plane, readouts, rows))
        return planes if len(planes) == 1 else volumes.transformed(planes, along)

    first = (length - shown) // 2
    return LazySlices(len(parts) * shown, lambda n: volume(n // shown)[first + n % shown])


def _with_geometry(scan: MRIScan, frames: Frames, grid: Grid, order: list[int]) -> MRIScan:
    per_volume, uneven = divmod(len(frames.rows), len(frames.names))
    if len(frames.names) > 1 and len(scan) > len(frames.names) and not uneven:
        scan = replace(scan, volumes=tuple(frames.names))
    if grid.voxel is None or uneven:
        return scan
    middle = [n // 2 - (n - shown) // 2 for n, shown in zip(grid.shape, grid.shown, strict=True)]
    return replace(scan, affine=affine(frames.rows[:per_volume], grid.voxel, middle, order))


def _with_reference(
    scan: MRIScan, readouts: Readouts, frames: Frames, grid: Grid, along: int
) -> MRIScan:
    """Each frame's own calibration lines, else its slice's, else all its repetitions together."""
    table = readouts.table
    flagged = table[table.calibration & (table.coils == frames.rows[0].coils[0])]
    if not len(flagged):
        if all(_has_centre(rows, grid) for rows in frames.rows) or len(frames.names) == 1:
            return scan
        merged = (np.concatenate(_repeats_of(rows, frames)) for rows in frames.rows)
        parts = [(grid, rows.view(np.recarray)) for rows in merged]
        return replace(scan, reference=_slices(readouts, parts, along), shares_reference=True)

    by_slice: dict[int, list[np.recarray]] = {}
    for rows in split_into_frames(flagged).rows:
        by_slice.setdefault(int(rows.slice[0]), []).append(_gaps_filled(rows, frames))
    if any(int(rows.slice[0]) not in by_slice for rows in frames.rows):
        return scan
    chosen = [
        min(by_slice[int(rows.slice[0])], key=partial(_differences, rows)) for rows in frames.rows
    ]
    if not np.isin(flagged.address, table.address[table.imaging]).any():
        # Acquired apart, they may have a centre and a numbering of their own.
        own = chosen[len(frames.rows) // len(frames.names) // 2]
        found, kept = echo_centres(readouts, own), [axis.centre for axis in grid.axes]
        grid = grid.recentred(
            [k if abs(f - k) <= 2 else f for f, k in zip(found, kept, strict=True)]
        )
    return replace(
        scan,
        reference=_slices(readouts, [(grid, rows) for rows in chosen], along),
        shares_reference=any(map(any, map(_differences, frames.rows, chosen))),
    )


def _differences(rows: np.recarray, other: np.recarray) -> list[bool]:
    return [rows[n][0] != other[n][0] for n in ("echo", "set", "extra", "phase", "repetition")]


def _gaps_filled(calibration: np.recarray, frames: Frames) -> np.recarray:
    """Some converters flag only the lines that the image itself skips."""
    low, high = calibration.line.min(), calibration.line.max()
    if len(np.unique(calibration.line)) > high - low:
        return calibration
    own = [
        rows[(rows.line >= low) & (rows.line <= high)]
        for rows in frames.rows
        if rows.slice[0] == calibration.slice[0] and not any(_differences(rows, calibration))
    ]
    return np.concatenate([calibration, *own]).view(np.recarray)


def _has_centre(rows: np.recarray, grid: Grid) -> bool:
    central = grid.axes[1].centre + np.arange(_FEWEST_LINES) - _FEWEST_LINES // 2
    return bool(np.isin(central, rows.line).all())
