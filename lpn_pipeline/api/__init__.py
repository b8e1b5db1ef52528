"""The public functions, by subject. None of them needs Hydra."""

from lpn_pipeline.api.coil_maps import estimate_coil_maps
from lpn_pipeline.api.reconstruct import minimise, reconstruct, verify
from lpn_pipeline.api.scans import ScanResult, read_scan, reconstruct_scan
from lpn_pipeline.api.simulate import score, simulate
from lpn_pipeline.api.train import train

__all__ = [
    "ScanResult",
    "estimate_coil_maps",
    "minimise",
    "read_scan",
    "reconstruct",
    "reconstruct_scan",
    "score",
    "simulate",
    "train",
    "verify",
]
