"""What the certificate measures of a model that is coupled across slices or frames."""

from copy import deepcopy
from functools import cached_property

import torch

from lpn_pipeline.networks.coupled import Coupled, Links
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.verification.probes import NotApplicable, Probes

#: A loop of four, with links that are strong, middling and fading.
DISTANCES = (0.4, 1.5, 5.0, 1.0)


class CoupledProbes(Probes):
    """The same checks on small volumes. The model's own have searched its extreme values."""

    shape = (len(DISTANCES), 10, 11)
    searches_far = False

    def __init__(self, lpn: LPN, seed: int, kind: str) -> None:
        super().__init__(lpn, seed)
        self._kind = kind

    @cached_property
    def lpn(self) -> LPN:
        if not self._given.guaranteed:
            raise NotApplicable("only an LPN can be coupled")
        described = torch.randn(len(DISTANCES), 4, generator=self._generator) / 4
        described[:, 0] = 1
        lpn = deepcopy(self._given).to("cpu", torch.float64).eval()
        return Coupled(lpn, Links(self._kind, torch.tensor(DISTANCES), described))
