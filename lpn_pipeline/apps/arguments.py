"""Easing Hydra's grammar: paths are taken as typed, and its errors are put in our words."""

import os
import re
from dataclasses import fields

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException

from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.scans.keys import ScanKeys

_PATH_KEYS = {
    *("measurement", "dataset.root", "checkpoint", "resume", "hydra.run.dir", "hydra.sweep.dir"),
    *(
        keys.prefix + key.name
        for keys in (ProblemKeys, ScanKeys)
        for key in fields(keys)
        if key.metadata.get("path")
    ),
}


def with_path_quoted(argument: str) -> str:
    """Quote a path that Hydra would misread, such as `scan (1).h5`, `Doe,J` or `007`."""
    key, _, typed = argument.partition("=")
    if key not in _PATH_KEYS:
        return argument
    try:
        parsed = OverridesParser.create().parse_overrides([argument])[0].value()
    except HydraException:
        pass
    else:
        if parsed == typed or not os.path.lexists(typed):
            return argument
    return f"{key}={QuotedString(typed, Quote.single).with_quotes()}"


def explained(error: HydraException, command: str) -> str:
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
