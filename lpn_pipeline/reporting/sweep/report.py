"""A sweep's report.html, which needs no other file and no network, and its report.csv."""

import base64
from collections import Counter
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from lpn_pipeline.errors import InputError
from lpn_pipeline.files import write_text
from lpn_pipeline.reporting.status import plain
from lpn_pipeline.reporting.sweep.charts import colours, score_chart, trace_chart
from lpn_pipeline.reporting.sweep.jobs import read_jobs, same_image_warning
from lpn_pipeline.reporting.sweep.keys import shared_overrides, swept_settings
from lpn_pipeline.reporting.sweep.table import SCORES, best_scores, table_csv

# A config can differ in dozens of keys, and then the table serves better than a chart for each.
_MAX_CHARTED_KEYS = 6


def build_report(sweep_folder: Path) -> Path:
    """Report on every job under the folder, and return the page's path."""
    jobs = read_jobs(sweep_folder)
    readable = [job for job in jobs if job.record]
    records = [job.record for job in jobs if job.record]
    for job, settings in zip(readable, swept_settings(records), strict=True):
        job.settings = settings
    keys = list(readable[0].settings) if readable else []
    scores = [score for score in SCORES if any(score.key in job.scores for job in jobs)]
    table = table_csv(jobs, keys, scores)
    charts = [score_chart(jobs, key) for key in keys[:_MAX_CHARTED_KEYS] or [""]]

    templates = Environment(
        loader=PackageLoader("lpn_pipeline.reporting.sweep"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    page = templates.get_template("report.html").render(
        name=plain(sweep_folder.resolve().name),
        commands=sorted({record["command"] for record in records}),
        shared=shared_overrides(records),
        same_image_warning=same_image_warning(jobs),
        statuses=Counter(job.status for job in jobs),
        jobs=jobs,
        colours=colours(len(jobs)),
        keys=keys,
        scores=scores,
        best=best_scores(jobs),
        csv=table.encode(),
        score_charts=[(svg, legend) for svg, legend in charts if svg],
        trace_chart=trace_chart(jobs),
    )
    try:
        write_text(sweep_folder / "report.csv", table)
        write_text(sweep_folder / "report.html", page)
    except OSError as error:
        raise InputError(
            f"The report cannot be written into {sweep_folder} ({error.strerror}). "
            "Copy the sweep to where you can write."
        ) from None
    return sweep_folder / "report.html"
