"""Building a user's own network, operator or denoiser from a `_target_`."""

from contextlib import suppress
from inspect import signature
from typing import Any

from hydra.utils import get_object, instantiate

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.guards import silenced


def build(key: str, config: dict[str, Any], **offered: Any) -> Any:
    """Call the target with its config, and with those of `offered` that it also names."""
    try:
        make = instantiate(config, _convert_="all", _partial_=True)
        named = (offered.keys() - config.keys()) & signature(make).parameters.keys()
        return make(**{name: offered[name] for name in named})
    except InputError:
        raise
    except Exception as error:  # the user's own code can raise anything
        cause = str(error.__cause__ or error).partition("\n")[0].rstrip(":. ")
        raise InputError(
            f"{key}._target_={config['_target_']} cannot be built: {cause}. "
            "Check its name and arguments, and that its module can be imported."
        ) from None


def build_callable(key: str, config: dict[str, Any], **offered: Any) -> Any:
    """As `build`, but a function that still lacks its first argument is itself what is wanted."""
    with suppress(Exception):  # `build` meets the same error, and tells of it
        function = instantiate(config, _convert_="all", _partial_=True)
        first = next(iter(signature(function).parameters.values()))
        is_wanting = first.default is first.empty and first.kind <= first.POSITIONAL_OR_KEYWORD
        if is_wanting and not isinstance(function.func, type) and first.name not in offered:
            return function
    return build(key, config, **offered)


def named_function(key: str, name: str) -> Any:
    """The function of that dotted name."""
    try:
        with silenced("hydra"):
            function = get_object(name)
    except Exception:  # the user's own code can raise anything
        function = None
    require(
        callable(function) and not isinstance(function, type),
        f"{key}={name} is no function that can be imported. Check its name and its module.",
    )
    return function
