"""True float32. In TF32 or bfloat16, f is no longer an exact gradient."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from operator import attrgetter
from typing import Any

import torch

#: From torch 2.9, each of these has an `fp32_precision`, or inherits one from those above it.
_BACKENDS = ("cudnn", "mkldnn")
_OPERATIONS = ("cuda.matmul", "cudnn.conv", "cudnn.rnn", "mkldnn.matmul", "mkldnn.conv")

# The settings belong to the process, so its threads share one change of them.
_lock, _undo, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def full_precision() -> Iterator[None]:
    """Whichever way the caller has lowered torch's precision, it finds it as it was afterwards."""
    global _users
    with ExitStack() as stack:
        with _lock:
            _users += 1
            stack.callback(_leave)
            if _users == 1:
                _raise_precision()
        for kind in filter(torch.is_autocast_enabled, ("cpu", "cuda", "mps")):
            stack.enter_context(torch.autocast(kind, enabled=False))
        yield


def _leave() -> None:
    global _users
    with _lock:
        _users -= 1
        if not _users:
            _undo.close()


def _raise_precision() -> None:
    parents, operations = [], []
    if hasattr(torch.backends, "fp32_precision"):
        parents = [torch.backends, *attrgetter(*_BACKENDS)(torch.backends)]
        operations = list(attrgetter(*_OPERATIONS)(torch.backends))
    if all(parent.fp32_precision == "none" for parent in parents):
        # The older switches must agree with the newer, or reading them raises.
        for operation in operations:
            _undo.callback(_put_back, operation, operation.fp32_precision)
        with suppress(RuntimeError):
            if torch.backends.cudnn.allow_tf32:
                _override(torch.backends.cudnn, "allow_tf32", False)
        with suppress(RuntimeError):
            if (before := torch.get_float32_matmul_precision()) != "highest":
                torch.set_float32_matmul_precision("highest")
                _undo.callback(torch.set_float32_matmul_precision, before)
    # From the top, since a value that is only inherited must not be put back as one's own.
    for level in (*parents, *operations):
        if level.fp32_precision not in ("ieee", "none"):
            _override(level, "fp32_precision", "ieee")


def _override(owner: Any, name: str, value: object) -> None:
    _undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def _put_back(operation: Any, precision: str) -> None:
    if operation.fp32_precision != precision:
        operation.fp32_precision = precision
