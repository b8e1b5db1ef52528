"""Naming a user's class in a model file, and finding it again. No file causes an import."""

from typing import Any

from lpn_pipeline.errors import require


def full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def subclass_named(name: str, base: type, noun: str) -> Any:
    """The subclass of `base` with that full name, which the user must have imported."""
    subclasses: list[type] = base.__subclasses__()
    for kind in subclasses:
        subclasses += kind.__subclasses__()
    known = {full_name(kind): kind for kind in subclasses}
    require(
        name in known,
        f"Its {noun}, {name}, is not loaded. Import its module first; on the command line, "
        f"add 'plugins=[{name.rpartition('.')[0]}]'.",
    )
    return known[name]
