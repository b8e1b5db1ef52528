"""CT forward plus back projection, beside ASTRA on the CPU."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch

from lpn_pipeline.ct.geometry import Geometry
from lpn_pipeline.ct.projectors.choice import make_projector
from lpn_pipeline.errors import require
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.slices import PAPER_SIDES, bins_for, sample_image
from scripts.benchmarks.speed.timing import Stopwatch

ANGLES = 180


def pairs(shrink: int) -> Iterator[Pair]:
    require(
        find_spec("astra"),
        'The projector\'s peer is not installed. Run `pip install ".[benchmark]"` in the clone, '
        "or name the other rows.",
    )
    side = PAPER_SIDES["ct"] // shrink
    # ASTRA uses one thread, so the product is also timed on one.
    for threads in sorted({torch.get_num_threads(), 1}, reverse=True):
        yield Pair(
            f"projector, {side}² × {ANGLES}, {threads} thread{'s' * (threads > 1)}",
            "ASTRA `linear`",
            partial(projecting, side, "auto", threads),
            partial(projecting_with_astra, side),
            repeats=7,
            target=8,
        )


def geometry_of(side: int) -> Geometry:
    return Geometry.of_paper((side, side), ANGLES, bins_for(side))


def projecting(side: int, kind: str, threads: int, watch: Stopwatch) -> None:
    torch.set_num_threads(threads)
    image, projector = sample_image("ct", side), make_projector(geometry_of(side), kind)
    while True:
        projector.adjoint(projector.forward(image))
        watch.lap()


def projecting_with_astra(side: int, watch: Stopwatch) -> None:
    image, projector = sample_image("ct", side)[0, 0].numpy(), Astra(geometry_of(side))
    while True:
        projector.adjoint(projector.forward(image))
        watch.lap()


class Astra:
    """ASTRA's quickest CPU kernel, on arrays that it shares with us and so never copies."""

    def __init__(self, geometry: Geometry) -> None:
        import astra

        down, across = (side * geometry.pixel_size / 2 for side in geometry.shape)
        volume = astra.create_vol_geom(*geometry.shape, -across, across, -down, down)
        angles = -np.radians(geometry.degrees)  # its rows count upwards
        views = astra.create_proj_geom("parallel", geometry.bin_width, geometry.bins, angles)
        self._image = np.zeros(geometry.shape, np.float32)
        self._sinogram = np.zeros((len(angles), geometry.bins), np.float32)
        image = astra.data2d.link("-vol", volume, self._image)
        shared: dict[str, Any] = {
            "ProjectorId": astra.create_projector("linear", views, volume),
            "ProjectionDataId": astra.data2d.link("-sino", views, self._sinogram),
        }
        self._forward = astra.algorithm.create(shared | {"type": "FP", "VolumeDataId": image})
        self._back = astra.algorithm.create(shared | {"type": "BP", "ReconstructionDataId": image})
        self._run = astra.algorithm.run

    def forward(self, image: np.ndarray) -> np.ndarray:
        self._image[:] = image
        self._run(self._forward)
        return self._sinogram

    def adjoint(self, sinogram: np.ndarray) -> np.ndarray:
        self._sinogram[:] = sinogram
        self._run(self._back)
        return self._image
