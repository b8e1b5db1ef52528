"""The report on sweeps and runs: a page that needs no other file, tables, and PDF figures."""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from lpn_pipeline.errors import InputError
from lpn_pipeline.files import write_text
from lpn_pipeline.reporting.panels import save_figure
from lpn_pipeline.reporting.status import plain
from lpn_pipeline.reporting.sweep import charts
from lpn_pipeline.reporting.sweep.jobs import read_jobs, same_image_warning
from lpn_pipeline.reporting.sweep.keys import shared_overrides, swept_settings, typed_keys
from lpn_pipeline.reporting.sweep.methods import Comparison
from lpn_pipeline.reporting.sweep.publish import Table
from lpn_pipeline.reporting.sweep.side_by_side import side_by_side
from lpn_pipeline.reporting.sweep.table import SCORES, as_csv, best_scores, job_rows
from lpn_pipeline.reporting.tracking import track

# A config can differ in dozens of keys, and then the table serves better than a chart for each.
_MAX_CHARTED_KEYS = 6


class Report:
    """What the jobs under some folders came to."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self.name = plain(", ".join(folder.resolve().name for folder in folders))
        self.jobs = jobs = read_jobs(*folders)
        self.records = [job.record for job in jobs if job.record]
        readable = [job for job in jobs if job.record]
        swept = swept_settings(self.records)
        for job, record, settings in zip(readable, self.records, swept, strict=True):
            job.settings, job.typed = settings, typed_keys(record)
        self.keys = list(readable[0].settings) if readable else []
        self.scores = [score for score in SCORES if any(score.key in job.scores for job in jobs)]
        #: A heading, and then a row for each job.
        self.rows = job_rows(jobs, self.keys, self.scores)
        self.comparison = Comparison(jobs)
        self.warnings = [*filter(None, [same_image_warning(jobs)]), *self.comparison.warnings()]

    def write(self, folder: Path) -> Path:
        """Write all the files, and return the page's path."""
        keys = self.keys[:_MAX_CHARTED_KEYS] or [""]
        by_key = {key: chart for key in keys if (chart := charts.score_chart(self.jobs, key))}
        traces = charts.trace_chart(self.jobs)
        texts = {"report.csv": as_csv(self.rows), "report.html": self._page(by_key, traces)}
        if (table := Table(self.comparison)).scores:
            texts |= {"table.tex": table.latex(), "table.md": table.markdown()}
            texts["slices.csv"] = table.slices_csv()

        named = {"scores": charts.method_chart(self.comparison, table.scores), "traces": traces}
        named |= {"scores_" + re.sub(r"[^\w.]", "_", key): by_key[key] for key in by_key if key}
        figures: dict[str, Figure] = {
            f"{name}.pdf": chart.with_legend() for name, chart in named.items() if chart
        }
        if images := side_by_side(self.comparison):
            figures |= {"comparison.pdf": images, "comparison.png": images}
        try:
            for name, text in texts.items():
                write_text(folder / name, text)
            for name, figure in figures.items():
                save_figure(figure, folder / name)
        except OSError as error:
            raise InputError(
                f"The report cannot be written into {folder} ({error.strerror}). "
                "Choose another folder with lpn-report --output."
            ) from None
        return folder / "report.html"

    def track(self, folder: Path) -> None:
        """Log the jobs' table and images as one more W&B run of their group."""
        keys = self.records[0]["config"].get("wandb") if self.records else None
        if not keys:
            return
        names = {
            "run_name": f"{keys.get('name') or self.name}/report",
            "run_group": keys["group"] or self.name,
        }
        names |= {"run_job_type": "report", "project": keys["project"], "entity": keys["entity"]}
        # A setting that W&B refuses has already failed every job.
        with suppress(InputError), track(folder, {}, keys["mode"], None, **names) as tracker:
            tracker.log_table("table", self.rows[0], self.rows[1:])
            if (folder / "comparison.png").exists():
                tracker.log_image("comparison", folder / "comparison.png")

    def _page(self, by_key: dict[str, charts.Chart], traces: charts.Chart | None) -> str:
        templates = Environment(
            loader=PackageLoader("lpn_pipeline.reporting.sweep"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
        return templates.get_template("report.html").render(
            name=self.name,
            commands=sorted({record["command"] for record in self.records}),
            shared=shared_overrides(self.records),
            warnings=self.warnings,
            statuses=Counter(job.status for job in self.jobs),
            jobs=self.jobs,
            colours=charts.colours(len(self.jobs)),
            keys=self.keys,
            scores=self.scores,
            best=best_scores(self.jobs),
            csv=as_csv(self.rows).encode(),
            score_charts=[(chart.svg(), chart.legend) for chart in by_key.values()],
            trace_chart=traces.svg() if traces else "",
        )
