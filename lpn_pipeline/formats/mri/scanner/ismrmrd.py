"""ISMRMRD in HDF5: an XML header, and a list of readouts with counters and flags."""

from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.mri.scanner.readouts import Protocol, Readouts, empty_table
from lpn_pipeline.scans.findings import Finding

_BLOCK = 128
_NOT_IMAGING = (
    *("NOISE_MEASUREMENT", "NAVIGATION_DATA", "PHASECORR_DATA", "DUMMYSCAN_DATA"),
    *(
        "HPFEEDBACK_DATA",
        "RTFEEDBACK_DATA",
    ),
    *("PHASE_STABILIZATION_REFERENCE", "PHASE_STABILIZATION"),
)
_TRAJECTORIES = {"goldenangle": "radial", "radial": "radial", "spiral": "spiral", "epi": "epi"}
_COUNTERS = {
    **{"line": "kspace_encode_step_1", "kz": "kspace_encode_step_2", "echo": "contrast"},
    **{name: name for name in ("slice", "phase", "repetition", "set")},
}


def recognises(path: Path) -> bool:
    import h5py

    try:
        return path.is_file() and h5py.is_hdf5(path) and bool(_groups(path))
    except (OSError, KeyError, RuntimeError, ValueError, TypeError):
        return path.suffix.lower() == ".mrd"


def open_readouts(path: Path, group: str | None, max_gigabytes: float) -> Readouts:
    import h5py

    with guards.reading(path):
        groups = _groups(path)
        chosen = [name for name in groups if group is None or name == group.strip("/")]
        require(
            len(chosen) == 1,
            f"{path} holds the ISMRMRD datasets {', '.join(groups)}. Set scan.variable to one.",
        )
        with h5py.File(path, "r", locking=False) as file:
            stored, xml = file[chosen[0]]["data"], file[chosen[0]].get("xml")
            guards.check_size(path, stored.shape, stored.dtype.itemsize, max_gigabytes)
            require(len(stored), f"{path} holds no readouts. Convert the scan again.")
            # Whole rows, as HDF5 reads their samples anyway, and leaks those that it leaves out.
            starts = range(0, len(stored), _BLOCK)
            heads = np.concatenate([stored[at : at + _BLOCK]["head"].copy() for at in starts])
            text = b"<none/>" if xml is None else np.ravel(xml[()])[0]
        header = ElementTree.fromstring(text.rstrip(b"\0"))
        return _readouts(path, f"{chosen[0]}/data", heads, header)


def _groups(path: Path) -> list[str]:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        lists = {name: file.get(f"{name}/data") for name in file}
        return [
            name
            for name, stored in lists.items()
            if isinstance(stored, h5py.Dataset) and "head" in (stored.dtype.names or ())
        ]


def _readouts(path: Path, name: str, heads: np.ndarray, header: ElementTree.Element) -> Readouts:
    encodings = header.findall("{*}encoding")
    table, spaces, findings = _table(heads), heads["encoding_space_ref"], []
    main = int(np.bincount(spaces[table.imaging], minlength=1).argmax())
    if (table.imaging & (spaces != main)).any():
        table.imaging &= spaces == main
        findings.append(
            Finding(
                "several_encodings",
                "The file has images in several encoding spaces, and only the largest, number "
                f"{main}, is reconstructed. Save each of the others in a file of its own.",
            )
        )
    for number, encoding in enumerate(encodings):
        for step, centre in enumerate((table.centre_line, table.centre_partition), 1):
            stated = _text(encoding, "encodingLimits", f"kspace_encoding_step_{step}", "center")
            centre[spaces == number] = int(stated or -1)
    encoding = encodings[main] if main < len(encodings) else ElementTree.Element("encoding")
    has_trajectory = heads["trajectory_dimensions"][table.imaging].min(initial=2) > 1
    return Readouts(
        path,
        "ISMRMRD",
        table,
        _protocol(encoding),
        partial(_load, path, name, "data"),
        partial(_load, path, name, "traj") if has_trajectory else None,
        findings,
        "siemens" in _text(header, "acquisitionSystemInformation", "systemVendor").lower(),
    )


def _table(heads: np.ndarray) -> np.recarray:
    import ismrmrd

    def flagged(*names: str) -> np.ndarray:
        bits = sum(1 << (getattr(ismrmrd, f"ACQ_IS_{name}") - 1) for name in names)
        return heads["flags"] & np.uint64(bits) != 0

    table = empty_table(len(heads))
    for ours, theirs in _COUNTERS.items():
        table[ours] = heads["idx"][theirs]
    table.address, table.coils = np.arange(len(heads)), heads["active_channels"]
    table.first = heads["discard_pre"]
    table.stop = heads["number_of_samples"].astype(int) - heads["discard_post"]
    table.centre_sample, table.centre_line, table.centre_partition = heads["center_sample"], -1, -1
    table.clock = heads["acquisition_time_stamp"]
    table.since_trigger = heads["physiology_time_stamp"][:, 0]
    table.position = heads["position"]
    table.axes = np.stack([heads[f"{axis}_dir"] for axis in ("read", "phase", "slice")], 1)
    useful = ~flagged(*_NOT_IMAGING) & (table.stop > table.first)
    both = flagged("PARALLEL_CALIBRATION_AND_IMAGING")
    table.calibration = useful & (both | flagged("PARALLEL_CALIBRATION"))
    table.imaging = useful & (both | ~table.calibration)
    table.noise, table.reversed = flagged("NOISE_MEASUREMENT"), flagged("REVERSE")
    marked = flagged("SURFACECOILCORRECTIONSCAN_DATA")
    if _is_another_scan(heads[table.imaging & marked], heads[table.imaging & ~marked]):
        table.imaging &= ~marked
    return table


def _is_another_scan(marked: np.ndarray, others: np.ndarray) -> bool:
    """Whether readouts with the surface-coil flag have other coils, or repeat the image's lines.

    Siemens's converter sets that flag on lines of the image itself, for another purpose.
    """
    counters = ("average", *_COUNTERS.values())
    own, image = (
        {*zip(*(part["idx"][n] for n in counters), strict=True)} for part in (marked, others)
    )
    has_other_coils = not np.isin(marked["active_channels"], others["active_channels"]).all()
    return bool(len(others) and (has_other_coils or own & image))


def _protocol(encoding: ElementTree.Element) -> Protocol:
    def sizes(space: str, quantity: str) -> tuple[float, ...]:
        return tuple(float(_text(encoding, space, quantity, axis) or 0) for axis in "xyz")

    return Protocol(
        tuple(map(int, sizes("encodedSpace", "matrixSize"))),
        sizes("encodedSpace", "fieldOfView_mm"),
        tuple(map(int, sizes("reconSpace", "matrixSize"))),
        sizes("reconSpace", "fieldOfView_mm"),
        _TRAJECTORIES.get(_text(encoding, "trajectory").lower(), "cartesian"),
        int(_text(encoding, "parallelImaging", "multiband", "multiband_factor") or 1),
        may_be_padded=True,
    )


def _text(element: ElementTree.Element, *tags: str) -> str:
    return (element.findtext("/".join(f"{{*}}{tag}" for tag in tags)) or "").strip()


def _load(path: Path, name: str, part: str, addresses: np.ndarray) -> list[np.ndarray]:
    import h5py

    wanted, places = np.unique(addresses, return_inverse=True)
    with h5py.File(path, "r", locking=False) as file:
        rows = file[name][wanted][places]
    if part == "traj":
        return [row["traj"].reshape(row["head"]["number_of_samples"], -1) for row in rows]
    return [
        row["data"].view(np.complex64).reshape(-1, row["head"]["number_of_samples"]) for row in rows
    ]
