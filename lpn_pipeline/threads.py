"""Compiled loops: where they are cached, and on how many threads they run."""

import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any

import numba
import torch

log = logging.getLogger(__name__)

_threads_are_the_parents = False
#: numba's count is each thread's own, and setting it takes as long as a small kernel.
_matched = threading.local()


def compiled(function: Callable[..., Any]) -> Any:
    return _cached_if_possible(function, fastmath=True, error_model="numpy")


def borrowing(function: Callable[..., Any]) -> Any:
    """`compiled`, for code that makes no array. It saves counting the references of each view."""
    return _cached_if_possible(function, fastmath=True, error_model="numpy", _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """For a few lines that only compiled functions call. Their rounding stays as it is written."""
    return numba.njit(forceinline=True, error_model="numpy")(function)


def parallel(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a `numba.prange` over compiled functions. It runs on as many threads as torch does."""
    threaded = _cached_if_possible(function, parallel=True)

    @wraps(function)
    def run(*arguments: Any) -> Any:
        if _threads_are_the_parents:
            return function(*arguments)
        _match_torch_threads()
        return threaded(*arguments)

    return run


def _cached_if_possible(function: Callable[..., Any], **options: Any) -> Any:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _warn_of_no_cache()
        return numba.njit(**options)(function)


@cache
def _warn_of_no_cache() -> None:
    log.warning(
        "Neither the package's folder nor the home folder can be written, so every run compiles "
        "its kernels again. Set NUMBA_CACHE_DIR to a folder of your own to keep them."
    )


def _match_torch_threads() -> None:
    threads = torch.get_num_threads()
    if getattr(_matched, "threads", None) == threads:
        return
    _matched.threads = threads
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    # The two share an OpenMP runtime, whose thread count numba resets when it starts.
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)


def _note_the_fork() -> None:
    """OpenMP's threads do not survive a fork, and numba aborts a child that asks for them."""
    global _threads_are_the_parents
    with suppress(ValueError):  # no threads have been started
        _threads_are_the_parents = numba.threading_layer() == "omp"


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_the_fork)
