"""Which columns of centred k-space are acquired."""

import torch
from torch import Tensor

from lpn_pipeline.errors import InputError, require

_MASK_TYPES = {"fastmri_random": "random", "fastmri_equispaced": "equispaced_fraction"}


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


def fastmri_lines(
    kind: str, width: int, acceleration: float, centre_fraction: float, seed: int
) -> Tensor:
    """From fastMRI's library: random lines as for the knee, or equispaced as for the brain."""
    require(
        kind in _MASK_TYPES,
        f"problem.mask_type={kind} is not a fastMRI mask. Use {' or '.join(_MASK_TYPES)}.",
    )
    require(
        acceleration >= 1 and 0 <= round(width * centre_fraction) * acceleration < width,
        f"problem.mask_type={kind} cannot reach problem.acceleration={acceleration} with "
        f"problem.centre_fraction={centre_fraction}. Keep their product below 1.",
    )
    try:
        from fastmri.data.subsample import create_mask_for_mask_type
    except ImportError as error:
        raise InputError(
            f"problem.mask_type={kind} needs the fastmri library, which cannot be imported "
            f'({error}). Run `make install`, or `pip install ".[fastmri]"` in the clone.'
        ) from None
    draw = create_mask_for_mask_type(_MASK_TYPES[kind], [centre_fraction], [acceleration])
    mask, _ = draw((1, width, 1), seed=seed % 2**32)
    return mask.flatten() != 0
