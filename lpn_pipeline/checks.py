"""Range checks for dataclasses of keys. Nothing here imports torch."""

import math
import re
from dataclasses import field
from operator import attrgetter
from typing import Any

from lpn_pipeline.errors import require


def path_key() -> Any:
    """A key that may name a file, and so is taken from the command line as it was typed."""
    return field(default=None, metadata={"path": True})


def as_range(text: object) -> slice | None:
    """The range that text such as 40:80 or ::2 stands for, as in Python. None for anything else."""
    if not re.fullmatch(r"(-?\d+)?:(-?\d+)?(:(-?0*[1-9]\d*)?)?", str(text)):
        return None
    return slice(*(int(part) if part else None for part in str(text).split(":")))


class Checks:
    """Range checks on a config's fields, or on its groups' as `group.key`. A None always passes."""

    prefix = ""

    def above(self, lowest: float, *keys: str) -> None:
        for key in keys:
            self.require_that(key, lambda value: lowest < value < math.inf, f"more than {lowest}")

    def at_least(self, lowest: float, *keys: str) -> None:
        for key in keys:
            self.require_that(key, lambda value: lowest <= value < math.inf, f"{lowest} or more")

    def one_of(self, key: str, *choices: object) -> None:
        self.require_that(key, choices.__contains__, f"one of {', '.join(map(str, choices))}")

    def require_that(self, key: str, holds: Any, wanted: str, words: tuple[str, ...] = ()) -> None:
        value = attrgetter(key)(self)
        try:
            valid = value is None or (isinstance(value, str) and value in words) or holds(value)
        except TypeError:
            valid = False
        choices = ", or ".join([wanted, *words])
        require(valid, f"{self.prefix}{key.rstrip('_')}={value} is out of range. Use {choices}.")
