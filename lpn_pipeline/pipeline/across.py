"""Posing the problem of neighbouring slices together, under the coupled prior.

A few iterations give a sketch. It shows how alike the neighbours are, and the solve starts from it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.networks.coupled import Coupled, Links
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.slices import DEPTH, joined
from lpn_pipeline.pipeline.likeness import distances
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import descriptors

SKETCH_ITERATIONS = {"slices": 5, "frames": 10}


class Posed(NamedTuple):
    """All that a solve needs, but for its method."""

    prior: LPN
    fidelity: Fidelity
    noise_std: float


@dataclass(frozen=True)
class Across:
    """Couples `lpn` along the depth."""

    lpn: LPN
    #: "slices" or "frames".
    kind: str
    #: The prior of the sketch, if that is not `lpn`.
    sketcher: LPN | None = None
    #: Whether the solve starts from the classical image, as the paper's do, and not the sketch.
    keeps_start: bool = False

    def of_volume(self, whole: Posed) -> Posed:
        """For an operator that mixes the slices itself."""
        _, fidelity, noise_std = whole
        sketch = self._sketch(whole._replace(prior=self.sketcher or self.lpn))
        described = descriptors(fidelity, noise_std).expand(sketch.shape[DEPTH], -1)
        links = Links(self.kind, distances(sketch.unbind(DEPTH)), described, sketch.is_complex())
        if not links.strengths.any():
            return whole
        fidelity = fidelity if self.keeps_start else fidelity.starting_from(sketch)
        return Posed(Coupled(self.lpn, links), fidelity, noise_std)

    def of_slices(
        self, slices: Sequence[Posed], is_whole: bool = False
    ) -> Iterator[tuple[range, Posed]]:
        """Each run of slices that are alike, with its problem. A lone slice keeps its own.

        The last frame of a whole film is compared with the first too, as a heartbeat repeats.
        """
        count, starts = len(slices), [each.fidelity.start for each in slices]
        loops = is_whole and self.kind == "frames" and count > 2
        described = torch.stack([descriptors(each.fidelity, each.noise_std) for each in slices])
        links = Links(self.kind, torch.ones(count - 1 + loops), described, starts[0].is_complex())
        sketches = self._sketches(slices, links)
        links = links._replace(distances=distances(sketches + sketches[:loops]))
        starts = starts if self.keeps_start else sketches
        breaks = [k + 1 for k, link in enumerate(links.strengths[: count - 1]) if not link]
        for first, stop in pairwise([0, *breaks, count]):
            run = slice(first, stop)
            if stop - first == 1:
                yield range(first, stop), slices[first]
                continue
            within = links.distances[first : stop - 1] if breaks else links.distances
            prior = Coupled(self.lpn, links._replace(distances=within, descriptors=described[run]))
            yield range(first, stop), _together(prior, slices[run], starts[run])

    @torch.no_grad()
    def _sketches(self, slices: Sequence[Posed], assumed: Links) -> list[Tensor]:
        """Frames are sampled too sparsely to be sketched alone, so they are taken to be alike."""
        lpn, starts = self.sketcher or self.lpn, [each.fidelity.start for each in slices]
        if self.kind == "frames" and len({start.shape for start in starts}) == 1:
            film = self._sketch(_together(Coupled(lpn, assumed), slices, starts))
            return list(film.unbind(DEPTH))
        return [self._sketch(each._replace(prior=lpn)) for each in slices]

    def _sketch(self, posed: Posed) -> Tensor:
        return solve(*posed, Method(iterations=SKETCH_ITERATIONS[self.kind])).image


def _together(prior: Coupled, slices: Sequence[Posed], starts: Sequence[Tensor]) -> Posed:
    measurement, operator, noise_std = joined(
        [each.fidelity.measurement for each in slices],
        [each.fidelity.operator for each in slices],
        [each.noise_std for each in slices],
    )
    return Posed(prior, Fidelity(operator, measurement, torch.stack([*starts], DEPTH)), noise_std)
