"""Cone-beam forward plus back projection, against RTK on the CPU, on as many threads as torch."""

import math
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch

from lpn_pipeline import cone_beam
from lpn_pipeline.operators.base import LinearOperator
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.timing import Stopwatch
from scripts.benchmarks.spheres import Phantom, Scanner, random_phantom

SIDE, VIEWS, HALF_ANGLE, MAGNIFICATION = 128, 180, 15, 2


def pairs(shrink: int) -> Iterator[Pair]:
    if find_spec("itk"):
        side = SIDE // shrink
        yield Pair(
            f"cone projector, {side}³ × {VIEWS}",
            "RTK: Joseph's forward, voxel-driven back",
            partial(projecting, side),
            partial(projecting_with_rtk, side),
            repeats=3,
            target=5,
        )


def sections(shrink: int, cpu_time: bool) -> Iterator[str]:
    if not find_spec("itk"):
        yield 'The cone beam is skipped. Run `pip install ".[benchmark]"` for RTK.'
        return
    side = SIDE // shrink
    scanner, volume = scanner_of(side, views=12), volume_of(side)
    ours = operator_of(scanner).forward(torch.from_numpy(volume)).numpy()
    peer = RTK(scanner, volume)
    theirs, exact = (
        peer.itk.array_from_image(peer.forward()),
        phantom_of(side).projections(scanner, 3),
    )

    def gap(first: np.ndarray, second: np.ndarray) -> str:
        return f"{np.linalg.norm(first - second) / np.linalg.norm(second):.2%}"

    yield (
        f"At a half angle of {HALF_ANGLE}°, the cone projector is {gap(ours, exact)} from the "
        f"exact integrals of spheres, and {gap(ours, theirs)} from RTK, which is "
        f"{gap(theirs, exact)} from them."
    )


def scanner_of(side: int, views: int = VIEWS) -> Scanner:
    degrees = np.linspace(0, 360, views, endpoint=False)
    return Scanner(degrees, side, side, side / 2 / math.tan(math.radians(HALF_ANGLE)))


def phantom_of(side: int) -> Phantom:
    return random_phantom(np.random.default_rng(0), 0.47 * side, side, is_long=False)


def volume_of(side: int) -> np.ndarray:
    return phantom_of(side).volume(side, side, (side - 1) / 2)


def operator_of(scanner: Scanner) -> LinearOperator:
    assert scanner.distance
    return cone_beam(
        (scanner.bins,) * 3,
        scanner.degrees,
        (scanner.rows, scanner.bins),
        source_to_axis=scanner.distance,
        source_to_detector=MAGNIFICATION * scanner.distance,
        bin_width=MAGNIFICATION,
    )


def projecting(side: int, watch: Stopwatch) -> None:
    operator, volume = operator_of(scanner_of(side)), torch.from_numpy(volume_of(side))
    while True:
        operator.adjoint(operator.forward(volume))
        watch.lap()


def projecting_with_rtk(side: int, watch: Stopwatch) -> None:
    peer = RTK(scanner_of(side), volume_of(side))
    while True:
        peer.back(peer.forward())
        watch.lap()


class RTK:
    """It turns about its y axis, and its z is our −Y. Its images stay in its own types."""

    def __init__(self, scanner: Scanner, volume: np.ndarray) -> None:
        import itk
        from itk import RTK

        assert scanner.distance
        itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(torch.get_num_threads())
        self.itk, self._rtk, self._scanner = itk, RTK, scanner
        self._orbit = RTK.ThreeDCircularProjectionGeometry.New()
        for angle in scanner.degrees.tolist():
            self._orbit.AddProjection(scanner.distance, MAGNIFICATION * scanner.distance, angle)
        self._volume = self._image(volume[:, ::-1].swapaxes(0, 1), 1)

    def forward(self) -> Any:
        shape = len(self._scanner.degrees), self._scanner.rows, self._scanner.bins
        blank = self._image(np.zeros(shape, np.float32), MAGNIFICATION)
        return self._run(self._rtk.JosephForwardProjectionImageFilter, blank, self._volume)

    def back(self, projections: Any) -> Any:
        blank = self._image(np.zeros((self._scanner.bins,) * 3, np.float32), 1)
        return self._run(self._rtk.BackProjectionImageFilter, blank, projections)

    def _image(self, values: np.ndarray, spacing: float) -> Any:
        image = self.itk.image_from_array(np.ascontiguousarray(values))
        image.SetSpacing([spacing] * 3)
        image.SetOrigin([-spacing * (length - 1) / 2 for length in values.shape[::-1]])
        return image

    def _run(self, template: Any, target: Any, source: Any) -> Any:
        step = template[type(target), type(source)].New()
        step.SetInput(0, target)
        step.SetInput(1, source)
        step.SetGeometry(self._orbit)
        step.Update()
        return step.GetOutput()
