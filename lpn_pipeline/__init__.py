"""Plug-and-play CT and MRI reconstruction that provably converges.

These names are the public interface. They load on first use, so `--help` never waits for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lpn_pipeline.api import read_scan as read_scan
    from lpn_pipeline.api import reconstruct as reconstruct
    from lpn_pipeline.api import reconstruct_scan as reconstruct_scan
    from lpn_pipeline.api import verify as verify
    from lpn_pipeline.ct.operators.choice import parallel_beam as parallel_beam
    from lpn_pipeline.errors import InputError as InputError
    from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI as MultiCoilMRI
    from lpn_pipeline.networks.lpn import LPN as LPN
    from lpn_pipeline.networks.storage import load_lpn as load_lpn
    from lpn_pipeline.networks.storage import save_lpn as save_lpn
    from lpn_pipeline.solvers.inversion import regulariser as regulariser

__version__ = "0.2.0"

_HOMES = {
    "InputError": "errors",
    "LPN": "networks.lpn",
    "MultiCoilMRI": "mri.operators.cartesian",
    "load_lpn": "networks.storage",
    "parallel_beam": "ct.operators.choice",
    "read_scan": "api",
    "reconstruct": "api",
    "reconstruct_scan": "api",
    "regulariser": "solvers.inversion",
    "save_lpn": "networks.storage",
    "verify": "api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
