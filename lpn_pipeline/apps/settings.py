"""The structured configs. Values live in conf/; types and ranges are checked here, before any work.

Nothing here imports torch, so a refused config is refused at once.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lpn_pipeline.errors import InputError, require

Settings = TypeVar("Settings")


def parse(schema: type[Settings], config: dict[str, Any]) -> Settings:
    # `lambda` is a keyword in Python, so it is read once, here, under another name.
    renamed = {"lambda_" if key == "lambda" else key: value for key, value in config.items()}
    try:
        return cast(Settings, OmegaConf.to_object(OmegaConf.merge(schema, renamed)))
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"The key {error.full_key or 'that you set'} is not valid: {cause}. "
            "--cfg job lists the keys and their values."
        ) from None


class Checks:
    """Range checks on a config's own fields. A None always passes."""

    prefix = ""

    def above(self, lowest: float, *keys: str) -> None:
        for key in keys:
            self.check(key, lambda value: lowest < value < math.inf, f"more than {lowest}")

    def at_least(self, lowest: float, *keys: str) -> None:
        for key in keys:
            self.check(key, lambda value: lowest <= value < math.inf, f"{lowest} or more")

    def one_of(self, key: str, *choices: object) -> None:
        self.check(key, choices.__contains__, f"one of {', '.join(map(str, choices))}")

    def check(self, key: str, holds: Any, wanted: str, words: tuple[str, ...] = ()) -> None:
        value = getattr(self, key)
        try:
            valid = value is None or value in words or holds(value)
        except TypeError:
            valid = False
        choices = ", or ".join([wanted, *words])
        require(valid, f"{self.prefix}{key.rstrip('_')}={value} is out of range. Use {choices}.")


@dataclass
class DatasetSettings(Checks):
    prefix = "dataset."

    name: str
    root: str | None
    modality: str | None
    split: str

    def __post_init__(self) -> None:
        self.one_of("modality", "ct", "mri")
        self.one_of("split", "auto", "train", "val", "test", "all")


@dataclass
class StrategySettings(Checks):
    prefix = "strategy."

    device: str
    processes: int | str

    def __post_init__(self) -> None:
        self.one_of("device", "auto", "cpu", "gpu")
        self.check("processes", lambda count: count >= 1, "1 or more", ("auto",))


@dataclass
class WandbSettings(Checks):
    prefix = "wandb."

    mode: str
    project: str
    entity: str | None
    group: str | None

    def __post_init__(self) -> None:
        self.one_of("mode", "auto", "online", "offline", "disabled")


@dataclass
class CommandSettings(Checks):
    seed: int
    plugins: list[str]
    checkpoint: str | None

    def __post_init__(self) -> None:
        self.check("seed", lambda seed: 0 <= seed < 2**31, "0 to 2147483647")


@dataclass
class JobSettings(CommandSettings):
    resume: str | None
    max_gigabytes: float
    dataset: DatasetSettings
    strategy: StrategySettings
    wandb: WandbSettings

    def __post_init__(self) -> None:
        super().__post_init__()
        self.above(0, "max_gigabytes")
