"""Easing Hydra's grammar: paths are taken as typed, and its errors are put in our words."""

import os
import re
from contextlib import suppress
from dataclasses import fields
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from lpn_pipeline.errors import require
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.scans.keys import ScanKeys

#: The keys that name what a run reads.
INPUT_KEYS = {
    *("measurement", "dataset.root", "checkpoint"),
    *(
        keys.prefix + key.name
        for keys in (ProblemKeys, ScanKeys)
        for key in fields(keys)
        if key.metadata.get("path")
    ),
}
_PATH_KEYS = {*INPUT_KEYS, "resume", "hydra.run.dir", "hydra.sweep.dir"}
_NO_OUTPUT_THERE = (
    "Hydra cannot write below a folder with ${ in its name. Set hydra.run.dir, or with -m "
    "hydra.sweep.dir, to a folder elsewhere."
)


def with_paths_quoted(arguments: list[str]) -> list[str]:
    """Quote the paths that Hydra would misread, such as `scan (1).h5`, `Doe,J`, `${x}` or `007`."""
    sweeps = bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(arguments))
    return [_quoted(argument, sweeps) for argument in arguments]


def with_implied_experiment(arguments: list[str]) -> list[str]:
    """`loss=held_out` brings its own settings, which in Hydra only a group can do."""
    keys = {argument.partition("=")[0] for argument in arguments}
    if "loss=held_out" not in arguments or keys & {"experiment", "resume"}:
        return arguments
    place = arguments.index("loss=held_out")  # Hydra takes its overrides in one run
    return [*arguments[:place], "experiment=held_out", *arguments[place:]]


def literal(value: Any) -> Any:
    """Text, or a config, in which OmegaConf will find no ${interpolation}."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _quoted(argument: str, sweeps: bool) -> str:
    key, _, typed = argument.partition("=")
    if key not in _PATH_KEYS:
        return argument
    # What is yet to be written, or is mistyped, may still lie in a folder with such a name.
    start = re.match(r".*\$\{[^/]*", typed)
    is_literal = os.path.lexists(os.path.expanduser(start[0] if start else typed))  # noqa: PTH111
    require(not (is_literal and start and key.startswith("hydra.")), _NO_OUTPUT_THERE)
    text = literal(typed) if is_literal else typed
    with suppress(HydraException):
        (parsed,) = OverridesParser.create().parse_overrides([argument])
        is_misread = parsed.is_sweep_override() and (not sweeps or key.startswith("hydra."))
        if parsed.value() == text or not (is_literal or is_misread):
            return argument
    return f"{key}={QuotedString(text, Quote.single).with_quotes()}"


def explained(error: HydraException | OmegaConfBaseException, command: str) -> str:
    if isinstance(error, OmegaConfBaseException):
        if error.full_key == "hydra.runtime.output_dir":
            return _NO_OUTPUT_THERE
        return f"{error.full_key} has no value: {str(error).splitlines()[0]}"
    message = str(error).split("Config search path")[0].strip()
    # Hydra would advise adding the mistyped key with a +.
    if unknown := re.match(r"Could not override '(.+?)'", message):
        return f"There is no key {unknown[1]}. `lpn-{command} --cfg job` lists the keys."
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        choice = "=".join(error.missing_cfg_file.rsplit("/", 1))
        return f"There is no {choice}. Use one of {', '.join(error.options)}."
    if several := re.match(r"Ambiguous value for argument '(.+)'", message):
        return f"{several[1]} has several values. Add -m to sweep over them, or [ ] for a list."
    if isinstance(error, OverrideParseException):
        return f"'{error.override}' cannot be read. Write key=value, and quote a path with spaces."
    return message
