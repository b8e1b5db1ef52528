"""A reconstruction's folder: slices are saved as they finish, and then assembled."""

import math
import shutil
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.progress import PATIENCE_SECONDS, progress
from lpn_pipeline.reporting import scores
from lpn_pipeline.reporting.exports import EXPORTS, write_stack
from lpn_pipeline.reporting.origin import Origin, Origins
from lpn_pipeline.reporting.painter import drawing
from lpn_pipeline.reporting.parts import (
    TRACE_COLUMNS,
    SliceResult,
    finished_slices,
    load_slice,
    remove_parts,
)
from lpn_pipeline.reporting.status import read_versioned_json
from lpn_pipeline.reporting.tables import Shown, write_metrics, write_shown, write_trace
from lpn_pipeline.reporting.volumes import (
    Cuts,
    OutputVolume,
    centred,
    claim_file_name,
    dicom_name,
    enclosing_shape,
    group_into_volumes,
)

_OF_A_VOLUME = "volume.png", "film.gif"
#: What a reconstruction writes, but for run.json and W&B's folder.
_RESULTS = (
    *("reconstruction.npy", "metrics.json", "trace.csv", "figure.png", "preview.png"),
    *(export.folder for export in EXPORTS.values()),
    *("preview.npz", *_OF_A_VOLUME, "slices"),
)


def check_outputs(exports: Sequence[str], fastmri_scores: bool) -> None:
    """Refuse what `assemble` would refuse, for callers to ask before any work."""
    for name in exports:
        require(name in EXPORTS, f"There is no export `{name}`. Use {', '.join(EXPORTS)}.")
    if fastmri_scores:
        scores.import_fastmri_evaluate()


def has_results(folder: Path) -> bool:
    return any((folder / name).exists() for name in _RESULTS)


def supersede(folder: Path) -> Path:
    """Move the run's results to a new folder within it, with a copy of their run.json."""
    places = (folder / "superseded", *(folder / "superseded" / str(n) for n in range(2, 1000)))
    place = next(path for path in places if not has_results(path))
    place.mkdir(parents=True, exist_ok=True)
    shutil.copy(folder / "run.json", place)
    for name in _RESULTS:
        if (folder / name).exists():
            (folder / name).rename(place / name)
    return place


def assemble(
    folder: Path,
    *,
    title: str,
    exports: Sequence[str] = (),
    fastmri_scores: bool = False,
    keep_parts: bool = False,
    origins: Origins = lambda index: Origin(),
    is_volume: Callable[[int], bool] = lambda index: False,
    about_scan: Mapping[str, Any] = {},
) -> dict[str, Any]:
    """Turn the finished slices into the run's files, and return the content of metrics.json.

    `about_scan` holds more entries for it, such as the warnings. `is_volume` says whether a
    slice has neighbours, so that planes through them are worth drawing. One slice is in memory at a
    time, except that fastMRI's library scores a whole volume at once.
    """
    check_outputs(exports, fastmri_scores)
    indices = sorted(finished_slices(folder))
    require(indices, f"{folder} holds no finished slices. Run the reconstruction again.")
    volumes = group_into_volumes(folder, indices, origins)
    middle = load_slice(folder, indices[len(indices) // 2])
    (own,) = (volume for volume in volumes if middle.index in volume.indices.values())
    cuts = own.cuts(middle.index) if is_volume(middle.index) else Cuts()

    _remove_earlier_exports(folder)
    for name in _OF_A_VOLUME:
        (folder / name).unlink(missing_ok=True)
    with drawing(folder, middle.index, title, cuts):
        scoring = progress("Scoring", indices, delay=PATIENCE_SECONDS)
        entries = [_slice_metrics(load_slice(folder, index)) for index in scoring]
        write_stack(folder, indices, enclosing_shape(volume.shape for volume in volumes))
        rows = ((index, *row) for index in indices for row in load_slice(folder, index).trace)
        write_trace(folder, ("slice", *TRACE_COLUMNS), rows)
        for name in exports:
            for volume in progress(f"Exporting {name}", volumes, delay=PATIENCE_SECONDS):
                EXPORTS[name].write(EXPORTS[name].path(folder, volume.name), volume)
    write_shown(folder, Shown(middle.index, middle.image, middle.truth, middle.data_range))

    metrics = _means(entries, ("psnr", "ssim", "start_psnr", "start_ssim"))
    metrics["seconds_per_slice"] = _means(entries, ["seconds"])["seconds"]
    metrics["exports"] = list(exports)
    sizes = {volume.voxel_mm and tuple(volume.voxel_mm) for volume in volumes}
    metrics["voxel_mm"] = sizes.pop() if len(sizes) == 1 else None
    if fastmri_scores:
        scored = [_volume_metrics(volume) for volume in volumes]
        metrics |= _means(scored, ("fastmri_psnr", "fastmri_ssim", "fastmri_nmse"))
        metrics["volumes"] = scored
    metrics = write_metrics(folder, {**metrics, "warnings": [], **about_scan, "slices": entries})
    if not keep_parts:
        remove_parts(folder)
    return metrics


def _remove_earlier_exports(folder: Path) -> None:
    """Remove the files that the folder's metrics.json accounts for, and none of the user's."""
    try:
        earlier = read_versioned_json(folder / "metrics.json")
    except InputError:
        return
    positions, taken = defaultdict(list), set[str]()
    for entry in earlier.get("slices", []):
        first = entry.get("position", entry["slice"]) * entry.get("frames", 1)
        positions[entry.get("volume", "reconstruction")].append(first + entry.get("frame", 0))
    names = {volume: claim_file_name(volume, taken) for volume in positions}
    # Release 0.2.0 did not list its exports. It wrote none of them after its metrics.
    latest = math.inf if "exports" in earlier else (folder / "metrics.json").stat().st_mtime
    for kind in EXPORTS.keys() & earlier.get("exports", EXPORTS):
        for volume, name in names.items():
            path = EXPORTS[kind].path(folder, name)
            files = [path / dicom_name(n) for n in positions[volume]] if kind == "dicom" else [path]
            for file in files:
                if file.is_file() and file.stat().st_mtime <= latest:
                    file.unlink()
            for emptied in (path, path.parent):
                with suppress(OSError):
                    emptied.rmdir()


def _slice_metrics(result: SliceResult) -> dict[str, Any]:
    entry: dict[str, Any] = {"slice": result.index}
    if result.truth is not None:
        for prefix, image in (("", result.image), ("start_", result.start)):
            entry[f"{prefix}psnr"] = scores.psnr(image, result.truth, result.data_range)
            entry[f"{prefix}ssim"] = scores.ssim(image, result.truth, result.data_range)
    entry |= {
        "iterations": result.trace[-1].iteration if result.trace else 0,
        "converged": result.converged,
        "weight": result.weight,
        "across": result.across,
        "seconds": result.seconds,
        "shape": result.image.shape,
    }
    if result.volume:
        entry |= {"volume": result.volume.name, "position": result.volume.position}
        if result.volume.frames > 1:
            entry |= {"frame": result.volume.frame, "frames": result.volume.frames}
    return entry


def _volume_metrics(volume: OutputVolume) -> dict[str, Any]:
    """fastMRI's scores of the values that a submission holds, against the file's own target."""
    images, truths = [], []
    for position, index in volume.indices.items():
        target = volume.origins(index).target
        truth = target() if target else load_slice(volume.folder, index).truth
        if truth is not None:
            images.append(volume.image(position))
            truths.append(centred(truth, volume.shape))
    scored = scores.fastmri_volume_scores(np.stack(images), np.stack(truths)) if truths else {}
    return {"volume": volume.name} | {f"fastmri_{name}": score for name, score in scored.items()}


def _means(entries: list[dict[str, Any]], keys: Sequence[str]) -> dict[str, Any]:
    columns = {key: [entry[key] for entry in entries if key in entry] for key in keys}
    return {key: sum(values) / len(values) for key, values in columns.items() if values}
