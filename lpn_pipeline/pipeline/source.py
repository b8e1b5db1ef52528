"""What the two sources of slices share: a dataset to simulate from, and a measured scan."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from lpn_pipeline.ct.keys import CTProblemKeys
from lpn_pipeline.datasets.slices import select_slices
from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.files import read_array
from lpn_pipeline.mri.keys import MRIProblemKeys
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.wrapping import as_operator
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.pipeline.problems import DEFAULT_PROBLEMS, NAMED_PROBLEMS, Problem, with_keys
from lpn_pipeline.reporting.origin import Origin
from lpn_pipeline.reporting.parts import VolumePlace
from lpn_pipeline.scans.ct_keys import CTKeys
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.mri_keys import MRIKeys
from lpn_pipeline.scans.plan import Plan

#: What a solve holds at its peak, L-BFGS's memory, the weights and the coil maps among them.
IMAGE_COPIES, MEASUREMENT_COPIES = 56, 12

_KEYS_OF = {
    "ct": {"problem": CTProblemKeys, "scan": CTKeys},
    "mri": {"problem": MRIProblemKeys, "scan": MRIKeys},
}


@dataclass(frozen=True)
class Request:
    """Which slices are wanted, under which problem, and where they are solved."""

    problem: ProblemKeys = field(default_factory=ProblemKeys)
    slices: Any = "auto"
    seed: int = 0
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    dtype: torch.dtype = torch.float32
    max_gigabytes: float = 16.0
    #: What one process may use. None is half of what it has.
    memory_gigabytes: float | None = None
    #: Builds `problem.operator`, from those of the keyword arguments that it takes.
    build_operator: Callable[..., Any] | None = None


class Prepared(NamedTuple):
    """One slice, ready to be solved."""

    acquisition: Acquisition
    #: The amounts that were fitted to this slice, such as its noise level.
    notes: Sequence[str] = ()
    #: What is wrong with this slice, beyond the findings about its whole scan.
    findings: Sequence[Finding] = ()


class Source(ABC):
    #: The problem's, for titles.
    name: str
    indices: list[int]
    #: Whether this is a problem like those on which guides train.
    suits_guide = True
    #: Whether its images are known to be complex.
    is_complex = False
    #: Whether any of its slices is of a dataset's test split.
    uses_test_split = False
    #: What was decided about a measured scan.
    plan: Plan | None = None
    #: What `neighbours` are: "slices" or "frames".
    across = "slices"
    #: Whether a sample sees several slices, so that they are solved together under any prior.
    is_joint = False
    #: The keys that make a slice's problem smaller.
    smaller_with: tuple[str, ...] = ()

    def __init__(self, request: Request, modality: str, keys: ScanKeys) -> None:
        self.request, self.modality, self.keys = request, modality, keys
        #: What was read and decided, and what is wrong with the whole input.
        self.notes: list[str] = []
        self.findings: list[Finding] = []
        self.problem = self._problem()
        self.mask, self.maps = (
            self.tensor(read_array(path, request.max_gigabytes)).squeeze() if path else None
            for path in (request.problem.mask, request.problem.coil_maps)
        )

    @abstractmethod
    def acquire(self, index: int) -> Prepared: ...

    def neighbours(self, index: int) -> range:
        """The run of slices that the file says adjoin this one."""
        return range(index, index + 1)

    def acquire_slab(self, indices: range) -> list[Prepared]:
        """Some neighbours, with iterates of one shape and one scale.

        Where `is_joint`, they all hold the same measurement and the same operator, on volumes.
        Its volume may have more slices, and each `to_image` and `extras` takes the whole of it.
        """
        return [self.acquire(index) for index in indices]

    def longest_slab(self, whole: range, margin: int) -> int:
        """Where `is_joint`: the most of these slices to solve at once, whatever the memory."""
        return len(whole)

    def slab_bytes(self, indices: range) -> int:
        """About the most memory that it takes to solve these slices together."""
        image, measurement = self.numbers_in(indices[0])
        numbers = IMAGE_COPIES * image + MEASUREMENT_COPIES * measurement
        return len(indices) * numbers * self.request.dtype.itemsize

    @abstractmethod
    def numbers_in(self, index: int) -> tuple[int, int]:
        """About how many real numbers a slice's iterate holds, and its measurement."""

    @abstractmethod
    def place(self, index: int) -> VolumePlace: ...

    @abstractmethod
    def fingerprint(self, index: int | None = None) -> str:
        """Tells one input from another: by all that one slice is made from, or by a few slices."""

    def given_arrays(self) -> list[np.ndarray]:
        """The mask and the coil maps, where the user gave them."""
        return [part.numpy(force=True) for part in (self.mask, self.maps) if part is not None]

    def origin(self, index: int) -> Origin:
        return Origin(self.modality)

    def tensor(self, array: np.ndarray) -> Tensor:
        dtype = self.request.dtype.to_complex() if np.iscomplexobj(array) else self.request.dtype
        return torch.tensor(array).to(self.request.device, dtype)

    def choose(self, count: int, default: int | str | list[int]) -> tuple[list[int], list[str]]:
        """The slices to reconstruct, and a note if the default leaves some out."""
        wanted = self.request.slices
        chosen = select_slices(count, default if wanted == "auto" else wanted)
        if wanted == "auto" and len(chosen) < count:
            return chosen, [f"Reconstructing {len(chosen)} of {count} slices (slices=all for all)."]
        return chosen, []

    def problem_name(self, default: str) -> str:
        problem = self.request.problem
        if problem.name not in ("auto", "ct", "mri"):
            return problem.name
        return problem.operator["_target_"].rpartition(".")[2] if problem.operator else default

    def refuse(self, keys: Iterable[str], where: str, way_round: str) -> None:
        """A key that would be ignored is more likely a mistake than a wish."""
        groups = {"problem": self.request.problem, "scan": self.keys}
        for key in keys:
            group, name = key.split(".")
            require(
                getattr(groups[group], name) is None,
                f"{key} does not apply {where}. Leave it out, or {way_round}.",
            )

    def own_operator(self, **offered: Any) -> LinearOperator:
        config, build = self.request.problem.operator, self.request.build_operator
        assert config and build
        torch.manual_seed(self.request.seed)  # a random mask is then the same in every run
        operator = build(**offered)
        if isinstance(operator, nn.Module):
            operator = operator.to(self.request.device)
        return as_operator(operator, f"problem.operator._target_={config['_target_']}")

    def _problem(self) -> Problem:
        """The modality's default problem, with every value that the keys give."""
        keys = self.request.problem
        if not keys.operator:
            other = "mri" if self.modality == "ct" else "ct"
            for group, schema in _KEYS_OF[other].items():
                foreign = (f"{group}.{key.name}" for key in fields(schema) if key.default is None)
                self.refuse(foreign, f"to {self.modality.upper()}", f"set problem={other}")
        return with_keys(NAMED_PROBLEMS[DEFAULT_PROBLEMS[self.modality]], keys)
