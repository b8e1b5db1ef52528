"""Finding the weight at which a method scores best."""

from collections.abc import Callable


def climb(score: Callable[[float], float], start: float, step: float, least_gain: float) -> float:
    """Multiply or divide `start` by `step`, whichever gains, for as long as it gains so much."""
    place, best = start, score(start)
    for factor in step, 1 / step:
        while (tried := score(place * factor)) > best + least_gain:
            place, best = place * factor, tried
        if place != start:
            break
    return place
