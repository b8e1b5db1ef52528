"""CT forward plus back projection, against ASTRA on the CPU."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch

from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.errors import require
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.slices import PAPER_SIDES, bins_for, sample_image
from scripts.benchmarks.speed.timing import Stopwatch

ANGLES = 180


def pairs(shrink: int) -> Iterator[Pair]:
    require_astra()
    side = PAPER_SIDES["ct"] // shrink
    # ASTRA uses one thread, so the product is also timed on one.
    for threads in sorted({torch.get_num_threads(), 1}, reverse=True):
        yield Pair(
            f"projector, {side}² × {ANGLES}, {threads} thread{'s' * (threads > 1)}",
            "ASTRA `linear`",
            partial(projecting, geometry_of(side), "auto", threads),
            partial(projecting_with_astra, geometry_of(side)),
            repeats=7,
            target=8,
        )


def require_astra() -> None:
    require(
        find_spec("astra"),
        'The projector\'s peer is not installed. Run `pip install ".[benchmark]"` in the clone, '
        "or name the other rows.",
    )


def geometry_of(side: int) -> Geometry:
    return Geometry.of_paper((side, side), ANGLES, bins_for(side))


def projecting(geometry: Geometry, kind: str, threads: int, watch: Stopwatch) -> None:
    torch.set_num_threads(threads)
    image, projector = sample_image("ct", geometry.shape[0]), make_projector(geometry, kind)
    while True:
        projector.adjoint(projector.forward(image))
        watch.lap()


def projecting_with_astra(geometry: Geometry, watch: Stopwatch) -> None:
    image, projector = sample_image("ct", geometry.shape[0])[0, 0].numpy(), Astra(geometry)
    while True:
        projector.adjoint(projector.forward(image))
        watch.lap()


class Astra:
    """ASTRA's quickest CPU kernel, on arrays that it shares with us and so never copies."""

    def __init__(self, geometry: Geometry) -> None:
        import astra

        down, across = (side * geometry.pixel_size / 2 for side in geometry.shape)
        volume = astra.create_vol_geom(*geometry.shape, -across, across, -down, down)
        angles = np.radians(geometry.degrees)
        detector = geometry.bin_width, geometry.bins
        if near := geometry.source_to_axis:
            kernel, beyond = "line_fanflat", near * (geometry.magnification - 1)
            views = astra.create_proj_geom("fanflat", *detector, angles, near, beyond)
        else:
            kernel, views = "linear", astra.create_proj_geom("parallel", *detector, angles)
        self._image = np.zeros(geometry.shape, np.float32)
        self._sinogram = np.zeros((len(angles), geometry.bins), np.float32)
        image = astra.data2d.link("-vol", volume, self._image)
        shared: dict[str, Any] = {
            "ProjectorId": astra.create_projector(kernel, views, volume),
            "ProjectionDataId": astra.data2d.link("-sino", views, self._sinogram),
        }
        self._forward = astra.algorithm.create(shared | {"type": "FP", "VolumeDataId": image})
        self._back = astra.algorithm.create(shared | {"type": "BP", "ReconstructionDataId": image})
        self._run = astra.algorithm.run

    def forward(self, image: np.ndarray) -> np.ndarray:
        self._image[:] = image[::-1]  # its rows count upwards
        self._run(self._forward)
        return self._sinogram

    def adjoint(self, sinogram: np.ndarray) -> np.ndarray:
        self._sinogram[:] = sinogram
        self._run(self._back)
        return self._image[::-1]
