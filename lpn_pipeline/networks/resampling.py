"""Mirror padding and halving, each with its exact adjoint."""

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.tensors import is_plain

#: ‖halve‖² is at most this: its rows sum to 1 and its columns to at most 1/4.
HALVING_GAIN = 0.25


def _mirror_index(length: int, margin: int, device: torch.device) -> Tensor:
    index = torch.arange(-margin, length + margin, device=device) % (2 * length)
    return torch.minimum(index, 2 * length - 1 - index)


def mirror(image: Tensor, margin: int) -> Tensor:
    """Extend the image by reflection about its edges, repeating the edge pixels."""
    rows, columns = (_mirror_index(length, margin, image.device) for length in image.shape[-2:])
    sides = image[..., columns[:margin]], image, image[..., columns[-margin:]]
    return torch.cat(sides, -1).index_select(-2, rows)


def mirror_adjoint(padded: Tensor, margin: int) -> Tensor:
    for axis in (-2, -1):
        length = padded.shape[axis] - 2 * margin
        index = _mirror_index(length, margin, padded.device)
        before, inside, after = padded.split([margin, length, margin], axis)
        padded = inside.index_add(axis, index[:margin], before)
        padded.index_add_(axis, index[-margin:], after)
    return padded


def halve(image: Tensor) -> Tensor:
    """Blur with [1, 3, 3, 1] / 8 and keep every second row and column."""
    if is_plain(image):
        from lpn_pipeline.networks.kernels import halving

        halves = torch.from_numpy(halving.halve(image.flatten(0, -3).contiguous().numpy()))
        return halves.unflatten(0, image.shape[:-2])
    for _ in range(2):
        rows = image.shape[-2] // 2 * 2
        x = torch.cat([image[..., :1, :], image, image[..., -1:, :]], -2)[..., : rows + 2, :]
        inner, outer = x[..., 1:-1:2, :] + x[..., 2::2, :], x[..., :-2:2, :] + x[..., 3::2, :]
        image = torch.add(outer, inner, alpha=3).mT
    return image.contiguous() / 64


def plus_halve_adjoint(image: Tensor, half: Tensor) -> Tensor:
    """The sum may take the place of `image`."""
    if is_plain(image) and is_plain(half):
        from lpn_pipeline.networks.kernels import halving

        image, half = image.contiguous(), half.contiguous()
        halving.add_adjoint(half.flatten(0, -3).numpy(), image.flatten(0, -3).numpy())
        return image
    # Bilinear doubling has the same taps. Its margin is the repeated edge.
    doubled = functional.interpolate(
        functional.pad(half, (1,) * 4), scale_factor=2, mode="bilinear"
    )
    height, width = image.shape[-2:]
    padded = doubled[..., 1 : height + 3, 1 : width + 3] / 4
    for lines in (padded, padded.mT):
        lines[..., 1, :] += lines[..., 0, :]
        lines[..., -2, :] += lines[..., -1, :]
    return image + padded[..., 1:-1, 1:-1]
