"""Building a network without drawing from torch's global generator, which every thread shares."""

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

#: These take a `generator`, and make the first weights of torch's layers and of ours.
_DRAWS = {"rand", "randn", "randint", "randperm", "uniform_", "normal_", "kaiming_uniform_"}


class OwnRandom(TorchFunctionMode):
    """Within the block, and in this thread only, random numbers come from a private generator."""

    def __init__(self) -> None:
        super().__init__()
        self._generator = torch.Generator()

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if function is torch.randn_like:
            return torch.empty_like(*args, **kwargs).normal_(generator=self._generator)
        if getattr(function, "__name__", "") in _DRAWS and kwargs.get("generator") is None:
            kwargs = kwargs | {"generator": self._generator}
        return function(*args, **kwargs)
