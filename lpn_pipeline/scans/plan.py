"""The decisions about a scan, which are taken once and hold for all of its slices."""

from dataclasses import dataclass, is_dataclass
from typing import Any, Generic, Literal, TypeVar

import numpy as np

Value = TypeVar("Value", covariant=True)
#: In the order in which they are believed.
Basis = Literal["user", "file", "fact", "inference", "default"]


@dataclass(frozen=True, eq=False)
class Decision(Generic[Value]):
    value: Value
    source: Basis
    #: The line that tells the user of it, with the key that overrides it. May be empty.
    note: str = ""
    #: The name of the correction that it orders, if it changes the data.
    correction: str = ""


@dataclass(frozen=True, eq=False)
class Plan:
    """Each field of a subclass is a `Decision`. A scan that is taken as it is has none."""

    @property
    def notes(self) -> list[str]:
        return [line for each in vars(self).values() for line in each.note.splitlines()]

    @property
    def corrections(self) -> list[str]:
        return [each.correction for each in vars(self).values() if each.correction]

    def record(self) -> dict[str, Any]:
        """The decisions as run.json stores them."""
        return {
            name: {"value": _summary(each.value), "source": each.source}
            for name, each in vars(self).items()
        }


def _summary(value: Any) -> Any:
    """A value as JSON holds it. An array is known by its shape and its norm."""
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return {"shape": list(array.shape), "norm": float(np.linalg.norm(array.astype(complex)))}
    if is_dataclass(value):
        return {name: _summary(part) for name, part in vars(value).items()}
    if isinstance(value, slice | range):
        return [_summary(value.start), _summary(value.stop)]
    return [_summary(part) for part in value] if isinstance(value, tuple | list) else value
