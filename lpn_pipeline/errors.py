"""The one error that commands show without a traceback."""

import math


class InputError(ValueError):
    """A file or setting cannot be used. The message names it, the cause and the fix."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def require_readable(path: object, version: int, latest: int) -> None:
    """Refuse a file whose format is from a later release."""
    require(
        version <= latest,
        f"{path} has format_version {version}, but this release reads up to {latest}. "
        "Upgrade lpn-pipeline.",
    )


def require_positive(key: str, value: float | None) -> None:
    require(
        value is None or (hasattr(value, "__float__") and 0 < value < math.inf),
        f"{key}={value} is out of range. Use a positive number.",
    )
