"""The guide: a small, unconstrained U-Net that proposes a correction to a first reconstruction.

No guarantee rests on it, as docs/method.md shows, so it may have any weights.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from lpn_pipeline.errors import require
from lpn_pipeline.tensors import is_plain

#: The planes and the numbers of `pipeline.evidence.Evidence`.
PLANES, NUMBERS = 4, 5
#: Those that `Evidence.with_neighbours` adds.
MORE_PLANES, MORE_NUMBERS = 6, 3
#: About the size of a first pass's error.
OUTPUT_SCALE = 0.02
#: The image is taken in cells of 2 × 2, which are halved once more.
CELL, COARSE_CELL = 2, 4
#: Channels pay more at the fine size, so the coarse one gets only these in addition.
MORE_WHEN_COARSE = 16
#: The compiled convolution takes channels in multiples of this.
VECTOR = 16


class Guide(nn.Module):
    def __init__(
        self, width: int = 48, depth: int = 3, data_weight: float = 1.0, neighbours: bool = False
    ) -> None:
        """A U-Net of `width` channels, with `depth` slightly wider blocks at half the size."""
        super().__init__()
        require(width > 0 and depth >= 0, "A guide needs a positive width, and a depth from 0.")
        require(0 < data_weight < math.inf, "A guide needs a finite data weight above 0.")
        self.settings = {"width": width, "depth": depth, "data_weight": data_weight}
        #: Whether it also sees the slices on either side, as the guide of a coupling does.
        self.sees_neighbours = neighbours
        planes, numbers = PLANES + neighbours * MORE_PLANES, NUMBERS + neighbours * MORE_NUMBERS
        wider = width + MORE_WHEN_COARSE
        self.first = nn.Conv2d(planes * CELL**2, width, 3, padding=1)
        self.before, self.after = _Block(width, numbers), _Block(width, numbers)
        self.down = nn.Conv2d(width, wider, 2, stride=2)
        self.coarse = nn.ModuleList(_Block(wider, numbers) for _ in range(depth))
        self.up = nn.Conv2d(wider, 4 * width, 1)
        self.last = nn.Conv2d(width, CELL**2, 3, padding=1, bias=False)
        nn.init.zeros_(self.last.weight)  # an untrained guide proposes no change

    @property
    def data_weight(self) -> float:
        """The factor on the weight of the data in the second pass."""
        return self.settings["data_weight"]

    @torch.no_grad()
    def with_neighbours(self) -> "Guide":
        """A copy that is also shown the neighbours, and as yet makes nothing of them."""
        wider = Guide(**self.settings, neighbours=True)  # type: ignore[arg-type]
        for new, old in zip(wider.parameters(), self.parameters(), strict=True):
            new.zero_()[tuple(map(slice, old.shape))] = old
        return wider

    @torch.no_grad()
    def average_with(self, other: "Guide") -> None:
        """Move the weights that both have halfway to the other's."""
        for own, theirs in zip(self.parameters(), other.parameters(), strict=True):
            own[tuple(map(slice, theirs.shape))].lerp_(theirs, 0.5)

    def forward(self, planes: Tensor, numbers: Tensor) -> Tensor:
        """Map (n, PLANES, height, width) and (n, NUMBERS) to a correction (n, 1, height, width)."""
        height, width = planes.shape[-2:]
        margins = 0, -width % COARSE_CELL, 0, -height % COARSE_CELL
        cells = functional.pixel_unshuffle(functional.pad(planes, margins, "replicate"), CELL)
        fine = self.before(self.first(cells.contiguous(memory_format=torch.channels_last)), numbers)
        coarse = self.down(fine)
        for block in self.coarse:
            coarse = block(coarse, numbers)
        fine = self.after(fine + functional.pixel_shuffle(self.up(coarse), 2), numbers)
        return OUTPUT_SCALE * functional.pixel_shuffle(self.last(fine), CELL)[..., :height, :width]


class _Block(nn.Module):
    def __init__(self, width: int, numbers: int) -> None:
        super().__init__()
        self.inner = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.outer = nn.Conv2d(width, width, 3, padding=1, bias=False)
        #: The problem's numbers set the thresholds. The first of them is 1.
        self.thresholds = nn.Parameter(torch.zeros(numbers, width))

    def forward(self, features: Tensor, numbers: Tensor) -> Tensor:
        biases, fits = numbers @ self.thresholds, features.shape[1] % VECTOR == 0
        fusable = is_plain(features) and not torch.is_grad_enabled()
        return self.fused(features, biases) if fits and fusable else self.plain(features, biases)

    def plain(self, features: Tensor, biases: Tensor) -> Tensor:
        hidden = self.inner(features).add_(biases[..., None, None])
        return self.outer(functional.silu(hidden)).add_(features)

    def fused(self, features: Tensor, biases: Tensor) -> Tensor:
        from lpn_pipeline.networks.kernels.winograd import residual_block

        return residual_block(features, self.inner.weight, biases, self.outer.weight)
