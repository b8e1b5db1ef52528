"""Siemens raw data (.dat), from VB to XA. Its header names the patient, so none of it is shown."""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lpn_pipeline.console import caught_warnings
from lpn_pipeline.errors import require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.mri.scanner.readouts import Protocol, Readouts, empty_table

_MOST_MEASUREMENTS, _ENTRY_BYTES = 64, 152
#: Where a readout's header states its sizes: in VB, and from VD on.
_SIZES_AT = 28, 48
_OVERSAMPLING = 2
_VOLUME = 4
_TRAJECTORIES = {2: "radial", 4: "spiral"}
_COUNTERS = {
    **{"line": "Lin", "kz": "Par", "slice": "Sli", "echo": "Eco", "phase": "Phs"},
    **{"repetition": "Rep", "set": "Set", "centre_sample": "centerCol"},
    **{"centre_line": "centerLin", "centre_partition": "centerPar"},
    **{"clock": "timestamp", "since_trigger": "pmutime"},
}


def recognises(path: Path) -> bool:
    """A measurement begins with the length of its header, a count, and the first part's name."""
    try:
        with path.open("rb") as file:
            file.seek(_extents(path)[0][0] + 8)
            return file.read(6).startswith((b"Config", b"Dicom", b"Meas", b"Phoeni", b"Spice"))
    except (OSError, struct.error, IndexError, ValueError, OverflowError):
        return False


def open_readouts(path: Path) -> Readouts:
    """The last measurement is the scan. The noise may have been measured by an earlier one."""
    guards.check_length(path, path.stat().st_size, sum(_extents(path)[-1]))
    *earlier, last = _measurements(path)
    require(
        "image" in last or "noise" in last,
        f"{path} holds no image readouts in its last measurement. Export the scan itself.",
    )
    noisy = [measurement for measurement in (*earlier, last) if "noise" in measurement]
    parts = {"imaging": last.get("image"), "calibration": last.get("refscan")}
    parts["noise"] = noisy[-1]["noise"] if noisy else None
    tables = [_table(part, role) for role, part in parts.items() if part is not None]
    table = np.concatenate(tables).view(np.recarray)
    headers = next(part for part in parts.values() if part is not None).freadInfo
    table.stop, table.coils = _sizes(path, table.address, _SIZES_AT[headers.szScanHeader > 0])
    shapes = dict(zip(table.address, zip(table.coils, table.stop, strict=True), strict=True))
    load = partial(_load, path, headers.szScanHeader, headers.szChannelHeader, shapes)
    return Readouts(path, "Siemens", table, _protocol(path, last["hdr"]), load, is_siemens=True)


def _extents(path: Path) -> list[tuple[int, int]]:
    """The offset and length of each measurement. Before VD there is one, and no list."""
    with path.open("rb") as file:
        start = file.read(8 + _MOST_MEASUREMENTS * _ENTRY_BYTES)
    first, count = struct.unpack_from("<II", start)
    if first >= 10_000 or count > _MOST_MEASUREMENTS:
        return [(0, first)]
    return [struct.unpack_from("<QQ", start, 16 + n * _ENTRY_BYTES) for n in range(count)]


def _measurements(path: Path) -> list[Any]:
    with caught_warnings() as caught:
        from mapvbvd import mapVBVD

        try:
            found = mapVBVD(str(path), quiet=True)
        except Exception as error:  # whose message could quote the header
            raise guards.damaged(path, f"reading it raised {type(error).__name__}") from None
    if any(word in str(each.message) for each in caught for word in ("read error", "corrupt")):
        raise guards.damaged(path, "truncated: it ends before its measurement does")
    return found if isinstance(found, list) else [found]


def _table(part: Any, role: str) -> np.recarray:
    from scipy.spatial.transform import Rotation

    table = empty_table(len(part.memPos))
    for ours, theirs in _COUNTERS.items():
        table[ours] = getattr(part, theirs)
    free = np.stack([getattr(part, f"Id{letter}") for letter in "abcde"], 1)
    table.extra = np.unique(free, axis=0, return_inverse=True)[1].ravel()
    table.address = part.memPos
    table[role], table.reversed, table.position = True, part.IsReflected, part.slicePos[:, :3]
    # The quaternion has its real part first, and its matrix the columns phase, readout, slice.
    quaternions = np.roll(part.slicePos[:, 3:], -1, 1)
    stated = np.linalg.norm(quaternions, axis=1) > 0.5
    if stated.any():
        table.axes[stated] = Rotation.from_quat(quaternions[stated]).as_matrix().mT[:, [1, 0, 2]]
    return table


def _sizes(path: Path, addresses: np.ndarray, offset: int) -> np.ndarray:
    """The samples and the coils of each readout. pymapvbvd keeps only those of the first."""
    sizes = []
    with guards.reading(path), path.open("rb", buffering=0) as file:
        for address in addresses:
            file.seek(address + offset)
            sizes.append(struct.unpack("<HH", file.read(4)))
    return np.transpose(sizes)


def _protocol(path: Path, header: Any) -> Protocol:
    stated = {".".join(key): value for key, value in header.get("MeasYaps", {}).items()}

    def number(name: str) -> float:
        value = stated.get(name, 0)
        return value if isinstance(value, int | float) else int(value, 0)

    if "pulseq" in str(stated.get("tSequenceFileName")).lower():
        return Protocol()  # its header is the interpreter's, whatever sequence that played
    with guards.reading(path):
        is_volume = number("sKSpace.ucDimension") == _VOLUME
        base, lines = number("sKSpace.lBaseResolution"), number("sKSpace.lPhaseEncodingLines")
        partitions = number("sKSpace.lPartitions") if is_volume else 1
        slices = number("sKSpace.lImagesPerSlab") if is_volume else 1
        sides = ("dReadoutFOV", "dPhaseFOV", "dThickness")
        read, phase, slab = (number(f"sSliceArray.asSlice.0.{side}") for side in sides)
        more_lines = number("sKSpace.dPhaseOversamplingForDialog")
        more_slab = number("sKSpace.dSliceOversamplingForDialog") if is_volume else 0
        return Protocol(
            (int(_OVERSAMPLING * base), int(lines), int(partitions)),
            (_OVERSAMPLING * read, phase * (1 + more_lines), slab * (1 + more_slab)),
            (int(base), round(base * phase / read) if read else 0, int(slices)),
            (read, phase, slab),
            _TRAJECTORIES.get(int(number("sKSpace.ucTrajectory")), "cartesian"),
            number("sSliceAcceleration.lMultiBandFactor"),
        )


def _load(
    path: Path,
    scan_header: int,
    channel_header: int,
    shapes: dict[int, tuple[int, int]],
    addresses: np.ndarray,
) -> list[np.ndarray]:
    """At the offsets that pymapvbvd found. Its own reading draws a progress bar."""
    skipped, readouts = channel_header // 8, []
    with path.open("rb") as file:
        for address in addresses:
            coils, samples = shapes[address]
            file.seek(address + scan_header)
            values = np.frombuffer(file.read(8 * coils * (skipped + samples)), "<c8")
            readouts.append(values.reshape(coils, skipped + samples)[:, skipped:])
    return readouts
