"""Compiled loops use as many threads as torch does."""

import numba
import torch


def match_torch_threads() -> None:
    threads = torch.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    # The two share an OpenMP runtime, whose thread count numba resets when it starts.
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)
