"""Reading and reconstructing measured scans."""

import logging
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lpn_pipeline.api.reconstruct import moved, warn_of_ignored
from lpn_pipeline.errors import require, require_positive
from lpn_pipeline.formats.readers import open_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.pipeline.reconstruction import Reconstructor, measured_source
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.precision import full_precision
from lpn_pipeline.progress import PATIENCE_SECONDS, SliceBar
from lpn_pipeline.reporting.parts import TraceRow
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.given import GivenArray, as_file, as_key
from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.scan import Scan
from lpn_pipeline.solvers.solve import Method

Array = np.ndarray | torch.Tensor

log = logging.getLogger(__name__)


def read_scan(
    path: str | Path | Array,
    *,
    modality: str | None = None,
    max_gigabytes: float = 16.0,
    **keys: Any,
) -> Scan:
    """Open a file of raw CT or MRI. Its slices are read as they are needed.

    Args:
        path: A file in any format that the command takes, a folder of projections, or an
            array with the axes that such a file may have.
        modality: "ct" or "mri", for a file that does not tell.
        max_gigabytes: The largest array that the file may claim.
        **keys: The command's `scan` keys, in the file's own units, such as `centre=295.8`.
            One that takes a file takes an array too.

    Returns:
        A sequence of slices as they were measured: sinograms for CT, and (coils, ·, ·) for MRI.
        Its `notes` say what was read. Nothing is corrected until `reconstruct_scan`.
    """
    return _opened(path, ScanKeys().updated(keys), modality, max_gigabytes)


@dataclass(frozen=True, eq=False)
class ScanResult:
    """What `reconstruct_scan` returns."""

    #: float32 (slices, height, width), by rising slice number, in the scan's units.
    images: np.ndarray
    #: For each slice, one row for each iteration.
    traces: list[list[TraceRow]]
    #: What was read, inferred and corrected, each with the key that overrides it.
    notes: list[str]
    #: Reasons to distrust the images, each with its likely cause and the key that mends it.
    warnings: list[str]
    #: The same as values, each with its `code`, `measured`, `limit`, `slices` and `advice`.
    findings: list[Finding]
    #: The classical reconstruction, like `images`: FBP, zero filling or gridding.
    start: np.ndarray
    #: For MRI, complex64 images whose magnitudes are `images`.
    complex_images: np.ndarray | None
    #: For MRI, complex64 (slices, coils, height, width). Times `complex_images`, each coil's image.
    coil_maps: np.ndarray | None
    #: A voxel's size along the axes of `images`, where the file or `pixel_size` gives it.
    voxel_mm: tuple[float, float, float] | None


@full_precision()
def reconstruct_scan(
    scan: Scan | str | Path | Array,
    slices: Iterable[int] | int | slice | str = "auto",
    *,
    lpn: LPN | str | Path | None = None,
    algorithm: str = "auto",
    strength: float = 1.0,
    iterations: int | None = None,
    tolerance: float | None = None,
    eta: float | None = None,
    lambda_: float | None = None,
    gamma: float | None = None,
    across: bool | str = "auto",
    memory_gigabytes: float | None = None,
    mask: str | Path | Array | None = None,
    coil_maps: str | Path | Array | None = None,
    device: torch.device | str | None = None,
    **keys: Any,
) -> ScanResult:
    """Correct, calibrate, check and reconstruct a measured scan, as the command does.

    Args:
        scan: What `read_scan` returned, or a path or an array for it.
        slices: "all", a count to spread evenly, a range such as "40:80", or the slices' numbers.
            "auto" is all, but of a cone beam the middle row, unless it is small and has a header.
        lpn, algorithm, strength, iterations, tolerance, eta, lambda_, gamma: As for `reconstruct`.
        across: Whether the prior couples neighbouring slices or frames. "auto" does with "envelope"
            and "guided", where the file says that they are neighbours.
        memory_gigabytes: What the solve may use, by default half of the machine. A volume that
            needs more is solved in slabs. The result's own arrays come on top.
        mask, coil_maps: For MRI, `problem.mask` and `problem.coil_maps`, as files or arrays.
        device: Where to solve. By default a CUDA GPU if there is one, and otherwise the CPU.
        **keys: The arguments of `read_scan`.

    Returns:
        A `ScanResult`. CT is in attenuation per bin width, unless `units="per_mm"`, and MRI in the
        units of the root sum of squares. The warnings are logged too.
    """
    method = Method(algorithm, iterations, tolerance, strength, eta, lambda_, gamma)
    require_positive("memory_gigabytes", memory_gigabytes)
    if not isinstance(scan, Scan):
        scan = read_scan(scan, **keys)
    elif keys:  # a key can change how the file is read
        scan = _opened(scan.array or scan.path, scan.keys.updated(keys), scan.modality)
    request = Request(
        ProblemKeys(mask=as_file(mask), coil_maps=as_file(coil_maps)),
        as_key(slices),
        device=torch.device(device or ("cuda" if torch.cuda.is_available() else "cpu")),
        memory_gigabytes=memory_gigabytes,
    )
    source = measured_source(scan, request)
    method, lpn = choose(
        method, lpn, scan.modality, source.suits_guide, is_complex=source.is_complex
    )
    warn_of_ignored(method)
    lpn, warn = moved(lpn, request.device, request.dtype), partial(log.warning, "Warning: %s")
    reconstructor = Reconstructor(source, lpn, method, warn=warn, across=across)

    indices = sorted(source.indices)
    notes = [*source.notes, *reconstructor.acquire(indices[0]).notes, *reconstructor.layout.notes]
    reconstructor.note(source.findings)
    places, traces = {index: place for place, index in enumerate(indices)}, {}
    stacks: dict[str, np.ndarray] = {}
    (limit, _), usual = method.stopping(), method.usual_iterations()
    bar = SliceBar("Slices", len(indices), limit, usual=usual, delay=PATIENCE_SECONDS)
    results = reconstructor.solve_slices(indices, lambda index, row: bar.advance(index))
    with closing(bar), closing(results):
        for result in results:
            bar.finish(result.index)
            traces[result.index] = result.trace
            arrays = {"image": result.image, "start": result.start, **result.extras}
            for name in arrays.keys() & {"image", "start", "complex", "coil_maps"}:
                if name not in stacks:  # an empty MR slice has no phase or maps, and keeps zeros
                    stacks[name] = np.zeros((len(indices), *arrays[name].shape), arrays[name].dtype)
                stacks[name][places[result.index]] = arrays[name]
            if result.converged is False:
                notes.append(method.shortfall(f"Slice {result.index}"))
    return ScanResult(
        images=stacks["image"],
        traces=[traces[index] for index in indices],
        notes=notes,
        warnings=list(map(str, reconstructor.findings)),
        findings=reconstructor.findings,
        start=stacks["start"],
        complex_images=stacks.get("complex"),
        coil_maps=stacks.get("coil_maps"),
        voxel_mm=source.place(indices[0]).voxel_mm,
    )


def _opened(source: Any, keys: ScanKeys, modality: str | None, max_gigabytes: float = 16.0) -> Scan:
    name = as_file(source)
    require(name, "No measurement was given. Give a file, a folder or an array.")
    array = name if isinstance(name, GivenArray) else None
    return open_scan(Reading(Path(str(name)).expanduser(), keys, modality, max_gigabytes, array))
