"""Which device does the work, and what to say of it."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from lpn_pipeline.errors import require


def choose(wanted: str) -> torch.device:
    """For "auto", "cpu" or "gpu". Apple's GPU is used only when it is asked for."""
    if wanted != "cpu" and torch.cuda.is_available():
        return torch.device("cuda", 0)
    if wanted != "gpu":
        return torch.device("cpu")
    require(
        torch.backends.mps.is_available(),
        "This strategy needs a CUDA GPU or Apple's MPS, and torch finds none. "
        f"{unused_gpu() or 'Use strategy=cpu or ddp_cpu.'}",
    )
    return torch.device("mps", 0)


def describe(device: torch.device) -> str:
    if device.type == "cuda":
        return f"{device} ({torch.cuda.get_device_name(device)})"
    return str(device)


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Set torch's thread count for the block. Threads that start within it get this count too."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def unused_gpu() -> str | None:
    """Why torch cannot use this machine's NVIDIA GPU, unless it can or the GPU was hidden."""
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles")
    if is_hidden or torch.cuda.is_available() or not (name := _nvidia_gpu()):
        return None
    if torch.version.cuda:
        cause = f"it was built for CUDA {torch.version.cuda}, which the driver may be too old for"
    else:
        cause = "it was built without CUDA"
    return (
        f"This machine has a GPU ({name}) that torch {torch.__version__} cannot use: {cause}. "
        "Install a build that fits, from pytorch.org, or set strategy=cpu."
    )


def _nvidia_gpu() -> str | None:
    try:
        listed = subprocess.check_output(["nvidia-smi", "-L"], stderr=subprocess.DEVNULL, timeout=5)
    except (OSError, subprocess.SubprocessError):
        return None
    # GPU 0: NVIDIA A100 (UUID: …)
    return listed.decode(errors="replace").partition(": ")[2].partition(" (")[0].strip() or None
