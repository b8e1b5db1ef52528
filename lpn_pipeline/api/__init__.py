"""The public functions, by subject. None of them needs Hydra."""

from lpn_pipeline.api.reconstruct import reconstruct, verify
from lpn_pipeline.api.scans import ScanResult, read_scan, reconstruct_scan

__all__ = ["ScanResult", "read_scan", "reconstruct", "reconstruct_scan", "verify"]
