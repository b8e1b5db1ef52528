"""Building a user's own network or operator from a `_target_`."""

from inspect import signature
from typing import Any

from hydra.utils import instantiate

from lpn_pipeline.errors import InputError


def build(key: str, config: dict[str, Any], **offered: Any) -> Any:
    """Call the target with its config, and with those of `offered` that it also names."""
    try:
        make = instantiate(config, _convert_="all", _partial_=True)
        named = (offered.keys() - config.keys()) & signature(make).parameters.keys()
        return make(**{name: offered[name] for name in named})
    except InputError:
        raise
    except Exception as error:  # the user's own code can raise anything
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise InputError(
            f"{key}._target_={config['_target_']} cannot be built: {cause} "
            "Check its name and arguments, and that its module can be imported."
        ) from None
