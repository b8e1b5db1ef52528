"""What a prior has learned of how slices, or frames, differ from their neighbours."""

from typing import Any

import torch
from torch import nn

from lpn_pipeline.errors import require
from lpn_pipeline.networks.energy_scale import EnergyScale
from lpn_pipeline.networks.guide import Guide

#: Along the depth: the first difference, and the second.
STENCILS = ((-1.0, 1.0), (-0.5, 1.0, -0.5))
#: The automatic weight's four descriptors, the neighbours' distance, and whether they are complex.
FEATURES = 6


class Coupling(nn.Module):
    """An energy for each of `STENCILS`, and the law of their strengths. Any weights are valid."""

    def __init__(
        self, width: int = 16, kernel_size: int = 5, guide: dict[str, Any] | None = None
    ) -> None:
        super().__init__()
        require(
            width > 0 and width % 8 == 0 and kernel_size >= 3 and kernel_size % 2,
            "A coupling needs a width that is a multiple of 8, and an odd kernel size from 3.",
        )
        self._shape = {"width": width, "kernel_size": kernel_size}
        #: It sees a slice's neighbours, and takes the place of the prior's own guide.
        self.guide = Guide(**guide, neighbours=True) if guide else None
        self.energies = nn.ModuleList(
            EnergyScale(width, kernel_size, amplitude=0.02, zero_mean=False) for _ in STENCILS
        )
        #: From the features to logarithms: of the factor on the slices' own energy, and then of
        #: each stencil's amplitude and gain.
        self.law = nn.Parameter(torch.zeros(FEATURES, 1 + 2 * len(STENCILS)))
        with torch.no_grad():
            self.law[0, 0] = -0.5
            self.law[4, 2::2] = -0.5

    @property
    def settings(self) -> dict[str, Any]:
        return self._shape | ({"guide": self.guide.settings} if self.guide else {})
