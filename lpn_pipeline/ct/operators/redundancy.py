"""What each ray counts for in a back projection, where some lines are measured more than once."""

import numpy as np

from lpn_pipeline.ct.operators.geometry import Geometry

#: A gap between views is a missing wedge if it is over this many usual gaps.
WEDGE_IN_GAPS = 4
#: In degrees: no narrower gap is a wedge of the full turn, and weights fade over this next to one.
NARROWEST_WEDGE, FADE = 15, 30
#: An axis within this share of the detector from its middle counts as central.
CENTRAL = 0.02


def ray_weights(geometry: Geometry) -> np.ndarray:
    """Radians, as (views, bins) or (views, 1). Those of all the rays on one line add up to a gap.

    A ray and its opposite share their line by how far each is from a missing wedge and from the
    detector's nearer edge. That gives weights like Parker's for a short scan, and like Wang's
    for a displaced detector.
    """
    if not geometry.is_fan and not is_displaced(geometry):
        return _half_turn_arcs(geometry.degrees)[:, None]
    turn, positions = _Turn(geometry.degrees), geometry.positions()
    degrees = np.array(geometry.degrees, float)[:, None]
    opposite = degrees + 180 - 2 * np.degrees(geometry.fan_angles())
    own = turn.trust(degrees) * _detector_trust(geometry, positions)
    other = turn.trust(opposite) * _detector_trust(geometry, -positions)
    return turn.arcs[:, None] * own / np.maximum(own + other, 1e-300)


def is_displaced(geometry: Geometry) -> bool:
    """Whether the detector's short side leaves lines to the views from the opposite side."""
    if abs(geometry.offset) <= CENTRAL * geometry.bins:
        return False
    return geometry.is_fan or _Turn(geometry.degrees).arcs.sum() > np.radians(180 + FADE)


def _directions(degrees: tuple[float, ...], period: int) -> tuple[np.ndarray, ...]:
    """The distinct angles, the gap after each, which of them each view has, and their counts."""
    directions, view_of, repeats = np.unique(
        np.round(np.mod(degrees, period), 6) % period, return_inverse=True, return_counts=True
    )
    return directions, np.diff(directions, append=directions[0] + period), view_of, repeats


def _half_turn_arcs(degrees: tuple[float, ...]) -> np.ndarray:
    _, gaps, view_of, repeats = _directions(degrees, 180)
    gaps = np.minimum(gaps, WEDGE_IN_GAPS * np.median(gaps))  # a missing wedge belongs to no view
    return np.radians((gaps + np.roll(gaps, 1)) / 2 / repeats)[view_of]


class _Turn:
    """How the views cover the full turn."""

    def __init__(self, degrees: tuple[float, ...]) -> None:
        directions, gaps, view_of, repeats = _directions(degrees, 360)
        # Weighted by length, so that the tiny gaps between repeated turns do not count.
        ordered = np.sort(gaps)[: max(len(gaps) - 2, 1)]
        usual = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
        missing = gaps > max(WEDGE_IN_GAPS * usual, NARROWEST_WEDGE)
        self._wedges = [*zip((directions + gaps / 2)[missing], gaps[missing] - usual, strict=True)]
        gaps = np.where(missing, usual, gaps)
        #: The radians that each view stands for.
        self.arcs = np.radians((gaps + np.roll(gaps, 1)) / 2 / repeats)[view_of]

    def trust(self, degrees: np.ndarray) -> np.ndarray:
        trust = np.ones_like(degrees)
        for middle, width in self._wedges:
            trust *= _rise((abs((degrees - middle + 180) % 360 - 180) - width / 2) / FADE)
        return trust


def _detector_trust(geometry: Geometry, positions: np.ndarray) -> np.ndarray:
    if not is_displaced(geometry):
        return np.ones_like(positions)
    short_side = geometry.bins / 2 - abs(geometry.offset)
    from_edge = short_side - np.sign(geometry.offset) * positions
    return _rise(from_edge / max(min(2 * short_side, geometry.bins / 8), 1))


def _rise(share: np.ndarray) -> np.ndarray:
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2
