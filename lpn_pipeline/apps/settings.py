"""The structured configs. Values live in conf/; types and ranges are checked here, before any work.

Nothing here imports torch, so a refused config is refused at once.
"""

from dataclasses import dataclass
from typing import Any, TypeVar, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lpn_pipeline.apps.arguments import literal
from lpn_pipeline.checks import Checks, as_range
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.pipeline.keys import DatasetKeys, ProblemKeys
from lpn_pipeline.scans.keys import ScanKeys

Settings = TypeVar("Settings")


def parse(schema: type[Settings], config: dict[str, Any]) -> Settings:
    # `lambda` is a keyword in Python, so it is read once, here, under another name.
    renamed = {"lambda_" if key == "lambda" else key: value for key, value in config.items()}
    try:
        return cast(Settings, OmegaConf.to_object(OmegaConf.merge(schema, literal(renamed))))
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"The key {error.full_key or 'that you set'} is not valid: {cause}. "
            "--cfg job lists the keys and their values."
        ) from None


@dataclass
class StrategySettings:
    device: str
    processes: int | str


@dataclass
class WandbSettings:
    mode: str
    project: str
    entity: str | None
    name: str | None
    group: str | None


@dataclass
class CommandSettings(Checks):
    seed: int
    plugins: list[str]
    checkpoint: str | None

    def __post_init__(self) -> None:
        self.require_that("seed", lambda seed: 0 <= seed < 2**31, "0 to 2147483647")


@dataclass
class JobSettings(CommandSettings):
    resume: str | None
    max_gigabytes: float
    dataset: DatasetKeys
    measurement: Any
    slices: Any
    problem: ProblemKeys
    scan: ScanKeys
    strategy: StrategySettings
    wandb: WandbSettings

    def __post_init__(self) -> None:
        super().__post_init__()
        self.above(0, "max_gigabytes")
        self.one_of("strategy.device", "auto", "cpu", "gpu")
        self.require_that("strategy.processes", lambda count: count >= 1, "1 or more", ("auto",))
        self.one_of("wandb.mode", "auto", "online", "offline", "disabled")
        self.require_that(
            "slices",
            _is_selection,
            "a count, a range such as 40:80, a list such as [0,5]",
            ("all", "auto"),
        )
        require(
            not (self.measurement and self.dataset.root),
            "measurement and dataset.root both name the input. Give only one.",
        )
        for key, value in vars(self.scan).items():
            require(
                self.measurement or value is None,
                f"scan.{key} describes a measured file. Add measurement=FILE, or leave it out.",
            )


def _is_selection(slices: Any) -> bool:
    if isinstance(slices, list):
        return {type(index) for index in slices} == {int} and min(slices) >= 0
    return bool(as_range(slices)) or (type(slices) is int and slices >= 1)
