"""A Python caller's values, in the forms that the command's keys have."""

import os
from typing import Any, Self

import numpy as np

from lpn_pipeline.errors import InputError


class GivenArray(str):
    """An array in place of a file. As text, it is what messages call it, so it passes as a name."""

    values: np.ndarray

    def __new__(cls, values: Any) -> Self:
        if hasattr(values, "detach"):  # a tensor, on any device
            is_narrow = values.is_floating_point() and values.element_size() < 4
            values = (values.float() if is_narrow else values).numpy(force=True)
        given = super().__new__(cls, "<array>")
        try:
            given.values = np.asarray(values)
        except ValueError:
            raise InputError("The list is no array. Give numbers, in rows of one length.") from None
        return given


def as_key(value: Any, takes_file: bool = False) -> Any:
    """A path as text, and NumPy's and torch's values as Python's or in place of a file."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not hasattr(value, "tolist"):
        return value
    return GivenArray(value) if takes_file and value.ndim else value.tolist()


def as_file(value: Any) -> str | None:
    """A path as text, and anything else as an array."""
    if value is None or isinstance(value, str | os.PathLike):
        return as_key(value) or None
    return GivenArray(value)
