"""Which columns of centred k-space are acquired."""

import torch
from torch import Tensor


def central_lines(width: int, count: int) -> Tensor:
    mask = torch.zeros(width, dtype=torch.bool)
    first = max(width // 2 - count // 2, 0)
    mask[first : first + count] = True
    return mask


def random_lines(width: int, acceleration: float, centre_fraction: float, seed: int) -> Tensor:
    """The paper's mask: 1/acceleration of the lines in all, the centre included."""
    mask = central_lines(width, round(width * centre_fraction))
    outside = torch.nonzero(~mask)[:, 0]
    order = torch.randperm(len(outside), generator=torch.Generator().manual_seed(seed))
    mask[outside[order[: max(round(width / acceleration) - int(mask.sum()), 0)]]] = True
    return mask
