"""The sweep's table, for the page and as CSV."""

import csv
import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lpn_pipeline.reporting.sweep.jobs import SweptJob
from lpn_pipeline.reporting.sweep.keys import as_number


class Score(NamedTuple):
    """A score of metrics.json. Its `column` in the CSV must differ from keys such as `loss`."""

    key: str
    column: str
    title: str
    digits: str
    best: Callable[[list[float]], float] | None = None
    charted: bool = False

    def show(self, value: float) -> str:
        return format(value, self.digits)


SCORES = (
    Score("psnr", "psnr", "PSNR (dB)", ".2f", max, charted=True),
    Score("ssim", "ssim", "SSIM", ".4f", max, charted=True),
    Score("start_psnr", "start_psnr", "Start PSNR (dB)", ".2f"),
    Score("start_ssim", "start_ssim", "Start SSIM", ".4f"),
    Score("fastmri_psnr", "fastmri_psnr", "fastMRI PSNR (dB)", ".2f", max),
    Score("fastmri_ssim", "fastmri_ssim", "fastMRI SSIM", ".4f", max),
    Score("fastmri_nmse", "fastmri_nmse", "fastMRI NMSE", ".3g", min),
    Score("seconds_per_slice", "seconds_per_slice", "Seconds per slice", ".2f", min, charted=True),
    Score("val_psnr", "val_psnr", "Validation PSNR (dB)", ".2f", max, charted=True),
    Score("loss", "final_loss", "Final loss", ".4g", charted=True),
    Score("steps", "steps_done", "Steps done", ".0f"),
)


def best_scores(jobs: Sequence[SweptJob]) -> dict[str, float]:
    """Each score's best among the finished jobs. The others did fewer slices or steps."""
    finished = [job.scores for job in jobs if job.status == "finished"]
    best = {}
    for score in SCORES:
        values = [scores[score.key] for scores in finished if score.key in scores]
        if score.best and len(set(values)) > 1:
            best[score.key] = score.best(values)
    return best


def job_rows(
    jobs: Sequence[SweptJob], keys: Sequence[str], scores: Sequence[Score]
) -> list[list[Any]]:
    rows: list[list[Any]] = [["job", *keys, "status", *(s.column for s in scores), "message"]]
    for job in jobs:
        settings = [job.settings.get(key) for key in keys]
        values = [job.scores.get(score.key) for score in scores]
        rows.append([job.name, *settings, job.status, *values, job.message])
    return rows


def as_csv(rows: Sequence[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_without_formula, row) for row in rows)
    return text.getvalue()


def _without_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str) or as_number(cell) is not None:
        return cell
    runs = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell
