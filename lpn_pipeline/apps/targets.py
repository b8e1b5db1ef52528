"""Building a user's own network or operator from a `_target_`."""

from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from lpn_pipeline.errors import InputError


def build(key: str, config: dict[str, Any]) -> Any:
    try:
        return instantiate(config, _convert_="all")
    except InstantiationException as error:
        raise InputError(
            f"{key}._target_={config.get('_target_')} cannot be built: {error.__cause__ or error}. "
            "Check its name and arguments, and that its module can be imported."
        ) from None
