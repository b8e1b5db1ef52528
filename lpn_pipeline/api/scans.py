"""Reading and reconstructing measured scans."""

import logging
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lpn_pipeline.api.reconstruct import moved
from lpn_pipeline.formats.readers import open_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.pipeline.reconstruction import Reconstructor, measured_source
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.precision import full_precision
from lpn_pipeline.progress import PATIENCE_SECONDS, progress
from lpn_pipeline.reporting.parts import TraceRow
from lpn_pipeline.reporting.volumes import centred, enclosing_shape
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.scan import Scan
from lpn_pipeline.solvers.solve import Method

log = logging.getLogger(__name__)


def read_scan(
    path: str | Path, *, modality: str | None = None, max_gigabytes: float = 16.0, **keys: Any
) -> Scan:
    """Open a file of raw CT or MRI. Its slices are read as they are needed.

    Args:
        path: A file in any format that the command takes, or a folder of projections.
        modality: "ct" or "mri", for a file that does not tell.
        max_gigabytes: The largest array that the file may claim.
        **keys: The command's `scan` keys, in the file's own units, such as `centre=295.8`.

    Returns:
        A sequence of slices as they were measured: sinograms for CT, and (coils, ·, ·) for MRI.
        Its `notes` say what was read. Nothing is corrected until `reconstruct_scan`.
    """
    given = ScanKeys().updated(keys)
    return open_scan(Reading(Path(path).expanduser(), given, modality, max_gigabytes))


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
    findings: list[Finding] = field(default_factory=list)


@full_precision()
def reconstruct_scan(
    scan: Scan | str | Path,
    slices: Iterable[int] | int | str = "auto",
    *,
    lpn: LPN | str | Path | None = None,
    algorithm: str = "auto",
    strength: float = 1.0,
    iterations: int | None = None,
    tolerance: float | None = None,
    eta: float | None = None,
    lambda_: float | None = None,
    gamma: float | None = None,
    mask: str | Path | None = None,
    coil_maps: str | Path | None = None,
    device: torch.device | str | None = None,
    **keys: Any,
) -> ScanResult:
    """Correct, calibrate, check and reconstruct a measured scan, as the command does.

    Args:
        scan: What `read_scan` returned, or a path for it.
        slices: "all", a count to spread evenly, or the slices' numbers. "auto" is all, but of a
            cone beam only the middle row.
        lpn, algorithm, strength, iterations, tolerance, eta, lambda_, gamma: As for `reconstruct`.
        mask, coil_maps: For MRI, the files of `problem.mask` and `problem.coil_maps`.
        device: Where to solve. By default a CUDA GPU if there is one, and otherwise the CPU.
        **keys: With a path, the arguments of `read_scan`.

    Returns:
        `images`, `traces`, `notes`, `warnings` and `findings`. CT is in attenuation per bin width,
        and MRI in the units of the root sum of squares. The warnings are logged too.
    """
    method = Method(algorithm, iterations, tolerance, strength, eta, lambda_, gamma)
    if not isinstance(scan, Scan):
        scan = read_scan(scan, **keys)
    elif keys:  # a key can change how the file is read
        given = scan.keys.updated(keys)
        scan = open_scan(Reading(scan.path, given, scan.modality))
    request = Request(
        ProblemKeys(
            mask=str(mask) if mask else None, coil_maps=str(coil_maps) if coil_maps else None
        ),
        slices if isinstance(slices, int | str) else [int(index) for index in slices],
        device=torch.device(device or ("cuda" if torch.cuda.is_available() else "cpu")),
    )
    method, lpn = choose(method, lpn, scan.modality, suits_guide=False)
    source = measured_source(scan, request)
    lpn, warn = moved(lpn, request.device, request.dtype), partial(log.warning, "Warning: %s")
    reconstructor = Reconstructor(source, lpn, method, warn=warn)

    indices = sorted(source.indices)
    notes = [*source.notes, *reconstructor.acquire(indices[0]).notes]
    reconstructor.note(source.findings)
    images, traces = {}, {}
    with closing(reconstructor.solve_slices(indices)) as results:
        for result in progress("Slices", results, total=len(indices), delay=PATIENCE_SECONDS):
            images[result.index], traces[result.index] = result.image, result.trace
            if result.converged is False:
                notes.append(method.shortfall(f"Slice {result.index}"))
    shape, findings = enclosing_shape(map(np.shape, images.values())), reconstructor.findings
    stack = np.stack([centred(images[index], shape) for index in indices])
    return ScanResult(stack, [traces[n] for n in indices], notes, [*map(str, findings)], findings)
