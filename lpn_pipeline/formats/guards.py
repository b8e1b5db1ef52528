"""The checks that every reader shares: sizes before allocating, and one kind of error."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lpn_pipeline.console import caught_warnings
from lpn_pipeline.errors import InputError, require


class NotAnImageError(InputError):
    """A sound file that a dataset has no use for. The message is a reason, without the path."""


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged ({cause}). Copy or export it again.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a library's failure into an InputError: on damaged bytes, they raise every type."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{path} does not fit in memory. Split it into smaller files, or free some memory."
        ) from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    except Exception as error:
        raise damaged(path, " ".join(str(error).split())[:160] or type(error).__name__) from None


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Hold back a library's log and warnings, so that a bad file gets one message: ours."""
    logger = logging.getLogger(library)
    with caught_warnings():  # whose lock guards the level too
        level = logger.level
        logger.setLevel(logging.CRITICAL + 1)
        try:
            yield
        finally:
            logger.setLevel(level)


def check_size(path: Path, shape: Sequence[int], itemsize: int, max_gigabytes: float) -> None:
    if min(shape, default=0) < 0:
        raise damaged(path, f"its header claims the shape {tuple(shape)}")
    # Narrower types are widened to float32 as they are read.
    size = math.prod(map(int, shape)) * max(itemsize, 4)
    require(
        size <= max_gigabytes * 1e9,
        f"{path} claims an array of shape {tuple(shape)}, which is {min(size, 1e300) / 1e9:.3g} GB "
        f"and over max_gigabytes={max_gigabytes:g}. If the file is sound, raise max_gigabytes.",
    )


def check_length(path: Path, found: int, needed: int) -> None:
    if found < needed:
        raise damaged(path, f"truncated: it has {found:,} of {needed:,} bytes")


def check_finite(path: Path, values: np.ndarray) -> np.ndarray:
    require(
        np.isfinite(values).all(),
        f"{path} holds NaN or infinite values. Replace them, for example with "
        "numpy.nan_to_num(values, posinf=0, neginf=0).",
    )
    return values
