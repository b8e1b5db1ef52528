"""From an iterate to the image that the user gets."""

import torch
from torch import Tensor

from lpn_pipeline.mri.operators.cartesian import centre_crop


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
        if phase_mixture is None:
            self._phases = torch.eye(len(maps), device=maps.device)[0, :, None, None]
        else:
            self._phases = (phase_mixture.to(maps).conj()[:, None, None] * maps).sum(1)

    def magnitude(self, iterate: Tensor) -> Tensor:
        sets = centre_crop(iterate[0], self._crop)
        power = (sets.conj() * (self._overlaps * sets).sum(1)).real.sum(0)
        return self._oriented(self._scale * power.clamp(min=0).sqrt())

    def extras(self, iterate: Tensor) -> dict[str, Tensor]:
        """The complex image, and the maps whose product with it is each real coil's image."""
        sets = centre_crop(iterate[0], self._crop)
        phase = (self._phases * sets).sum(0).angle()
        image = torch.polar(self.magnitude(iterate), self._oriented(phase))
        coil_images = self._oriented((self._maps * sets[:, None]).sum(0))
        maps = torch.where(image != 0, coil_images / (image / self._scale), 0)
        return {"complex": image, "coil_maps": maps}

    def _oriented(self, image: Tensor) -> Tensor:
        return image.mT.contiguous() if self._transposed else image
