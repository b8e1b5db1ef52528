"""Jobs as methods tried on problems, with their scores pooled over slices and seeds."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import PurePath
from statistics import fmean, stdev

from lpn_pipeline.reporting.sweep.jobs import Samples, SweptJob
from lpn_pipeline.reporting.sweep.keys import as_number

#: By the first part of their names: the keys that make another problem, and those that change
#: neither the problem nor the method.
_OF_THE_PROBLEM = ("problem", "dataset", "measurement", "scan")
_OF_NEITHER = (
    *("seed", "slices", "resume", "plugins", "strategy", "wandb", "export", "workers"),
    *("fastmri_scores", "max_gigabytes", "memory_gigabytes"),
)
#: These say which method it is. Any other key that differs within one method tunes it.
_NAMING = ("algorithm", "algorithm.name", "checkpoint", "denoiser._target_")
NO_GUARANTEE = "†"


@dataclass
class Cell:
    """One method on one problem."""

    jobs: list[SweptJob] = field(default_factory=list)
    samples: Samples = field(default_factory=dict)

    def add(self, job: SweptJob) -> None:
        """Add a job. Slices that a key with no effect has repeated count once."""
        self.jobs.append(job)
        self.samples = job.samples | self.samples

    def contradicts(self, job: SweptJob) -> bool:
        return any(
            abs(scores.get(key, 0) - self.samples[place].get(key, 0)) > 1e-3
            for place, scores in job.samples.items()
            if place in self.samples
            for key in ("psnr", "val_psnr")
        )

    def summary(self, key: str) -> tuple[float, float | None] | None:
        """The mean, and the sample standard deviation where there are two values or more."""
        values = [scores[key] for scores in self.samples.values() if key in scores]
        return (fmean(values), stdev(values) if len(values) > 1 else None) if values else None


class Comparison:
    """The finished jobs, in a cell for each method and problem."""

    def __init__(self, jobs: Sequence[SweptJob]) -> None:
        self.jobs = [job for job in jobs if job.status == "finished" and job.samples]
        self.cells: dict[tuple[str, str], Cell] = {}
        self._typed = {key for job in self.jobs for key in job.typed}
        paths = [PurePath(path) for job in self.jobs if (path := self._own(job).get("checkpoint"))]
        levels = zip(*(path.parts[:-1] for path in paths), strict=False)
        self._shared_folders = len([*takewhile(lambda names: len(set(names)) == 1, levels)])
        for job in self.jobs:
            method, problem = self._method(job), _problem(job)
            if self.cells.get((method, problem), Cell()).contradicts(job):
                method = f"{method} [{job.name}]"
            self.cells.setdefault((method, problem), Cell()).add(job)
        self.methods = list(dict.fromkeys(method for method, _ in self.cells))
        self.problems = list(dict.fromkeys(problem for _, problem in self.cells))

    def column(self, problem: str) -> dict[str, Cell]:
        """The cells of one problem, by their method."""
        return {m: self.cells[m, problem] for m in self.methods if (m, problem) in self.cells}

    def warnings(self) -> list[str]:
        """Reasons not to publish the table as it is."""
        lines = []
        if tuned := self._tuned_on_test():
            lines.append(
                f"This sweep varies {', '.join(tuned)} on the test split, so its best score is too "
                "good. Choose with dataset.split=val, and run only that choice on test."
            )
        for problem in self.problems:
            if len({frozenset(cell.samples) for cell in self.column(problem).values()}) > 1:
                lines.append(
                    f"The methods were not scored on the same slices and seeds of "
                    f"{problem or 'the problem'}, so their means do not compare."
                )
        return lines

    def _tuned_on_test(self) -> list[str]:
        tried = defaultdict(list)
        for job in self.jobs:
            if job.uses_test_split:
                tried[self._name(job), _problem(job)].append(self._own(job))
        return sorted(
            {
                key
                for group in tried.values()
                for key in set().union(*group) - {*_NAMING}
                if len({settings.get(key) for settings in group}) > 1
            }
        )

    def _own(self, job: SweptJob) -> dict[str, str]:
        """The swept settings of the method, less those that this job left alone or did not use."""
        unused = (*_OF_THE_PROBLEM, *_OF_NEITHER, *job.resolved.get("unused_keys", ()))
        return {
            key: value
            for key, value in job.settings.items()
            if key.partition(".")[0] not in unused
            and value not in ("null", "")
            and (key in job.typed or key not in self._typed)
        }

    def _name(self, job: SweptJob) -> str:
        settings = self._own(job)
        algorithm = str(job.resolved.get("algorithm") or settings.get("algorithm", ""))
        prior = "/".join(PurePath(settings.get("checkpoint", "")).parts[self._shared_folders :])
        prior = prior if as_number(prior) is None else f"checkpoint {prior}"
        prior = settings.get("denoiser._target_", prior).removesuffix("/model.safetensors")
        return f"{prior} ({algorithm})" if prior and algorithm else prior or algorithm

    def _method(self, job: SweptJob) -> str:
        tuning = [f"{key}={value}" for key, value in self._own(job).items() if key not in _NAMING]
        label = ", ".join(filter(None, [self._name(job), *tuning])) or "default"
        return label + NO_GUARANTEE * (job.resolved.get("guaranteed") is False)


def _problem(job: SweptJob) -> str:
    name = str(job.resolved.get("problem") or job.settings.get("problem", ""))
    keys = [key for key in job.settings if key.partition(".")[0] in _OF_THE_PROBLEM]
    others = [f"{key}={job.settings[key]}" for key in keys if key != "problem"]
    return ", ".join(filter(None, [name, *others]))
