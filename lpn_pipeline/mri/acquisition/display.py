"""From an iterate to the image that the user gets."""

from collections.abc import Callable

import torch
from torch import Tensor

from lpn_pipeline.mri.operators.cartesian import centre_crop, coil_images, root_sum_of_squares


class Display:
    """The root sum of squares of what the real coils see, in the file's units and orientation.

    `real_maps` is (sets, coils, height, width). Where they vanish, nothing was measured.
    """

    def __init__(
        self,
        real_maps: Tensor,
        scale: float,
        crop: tuple[int, int],
        phase_mixture: Tensor | None,
        transposed: bool = False,
    ) -> None:
        maps = self._maps = centre_crop(real_maps, crop)
        self._scale, self._crop, self._transposed = scale, crop, transposed
        self._overlaps = torch.stack([(one.conj() * maps).sum(1) for one in maps])
        #: Gives the coils' images of what an iterate leaves unexplained, which are then added.
        self.residual: Callable[[Tensor], Tensor] | None = None
        if phase_mixture is None:
            self._phases = torch.eye(len(maps), device=maps.device)[0, :, None, None]
        else:
            self._phases = (phase_mixture.to(maps).conj()[:, None, None] * maps).sum(1)

    def magnitude(self, iterate: Tensor) -> Tensor:
        if self.residual:
            return self._oriented(self._scale * root_sum_of_squares(self._coil_images(iterate)))
        sets = centre_crop(iterate[0], self._crop)
        power = (sets.conj() * (self._overlaps * sets).sum(1)).real.sum(0)
        return self._oriented(self._scale * power.clamp(min=0).sqrt())

    def extras(self, iterate: Tensor) -> dict[str, Tensor]:
        """The complex image, and the maps whose product with it is each real coil's image."""
        sets = centre_crop(iterate[0], self._crop)
        phase = (self._phases * sets).sum(0).angle()
        image = torch.polar(self.magnitude(iterate), self._oriented(phase))
        images = self._oriented(self._coil_images(iterate))
        maps = torch.where(image != 0, images / (image / self._scale), 0)
        return {"complex": image, "coil_maps": maps}

    def _coil_images(self, iterate: Tensor) -> Tensor:
        images = coil_images(centre_crop(iterate[0], self._crop), self._maps)
        return images + centre_crop(self.residual(iterate), self._crop) if self.residual else images

    def _oriented(self, image: Tensor) -> Tensor:
        return image.mT.contiguous() if self._transposed else image
