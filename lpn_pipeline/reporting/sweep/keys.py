"""Working out what a sweep varied."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from lpn_pipeline.reporting.status import RunRecord, plain

Settings = dict[str, str]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


def swept_settings(records: Sequence[RunRecord]) -> list[Settings]:
    """Each job's values of the overrides that differ, or else of the config's keys that do."""
    configs = [_flatten(record["config"]) for record in records]
    typed = [_parse_overrides(record["overrides"]) for record in records]
    # A key that only some jobs name has, in the others, the value that their config holds.
    effective = [config | overrides for config, overrides in zip(configs, typed, strict=True)]
    keys = _differing(typed) or _differing(configs)
    return [{key: values.get(key, "default") for key in keys} for values in effective]


def typed_keys(record: RunRecord) -> set[str]:
    return set(_parse_overrides(record["overrides"]))


def shared_overrides(records: Sequence[RunRecord]) -> list[str]:
    first, *others = [record["overrides"] for record in records] or [[]]
    return [override for override in first if all(override in other for other in others)]


def as_number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def _parse_overrides(overrides: Sequence[str]) -> Settings:
    parsed = {}
    for override in overrides:
        key, _, value = plain(str(override)).partition("=")
        if key.startswith("~"):
            value = "removed"
        elif len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
            value = value[1:-1]
        parsed[key.lstrip("+~")] = value
    return {key: value for key, value in parsed.items() if not re.match("hydra[./]", key)}


def _flatten(config: Mapping[str, Any], prefix: str = "") -> Settings:
    flat: Settings = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value if isinstance(value, str) else json.dumps(value)
    return flat


def _differing(jobs: Sequence[Settings]) -> list[str]:
    keys = dict.fromkeys(key for settings in jobs for key in settings)
    return [key for key in keys if len({settings.get(key) for settings in jobs}) > 1]
