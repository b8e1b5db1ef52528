"""The tables and figures of a paper, from several sweeps."""

import csv
import json
import shutil
import statistics
import subprocess

import numpy as np
import pytest

from lpn_pipeline.reporting.status import record_run
from lpn_pipeline.reporting.sweep import charts
from lpn_pipeline.reporting.sweep.publish import Table
from lpn_pipeline.reporting.sweep.report import Report
from lpn_pipeline.reporting.sweep.side_by_side import side_by_side
from lpn_pipeline.reporting.tables import Shown, write_shown

HOSTILE = r"[a]_$x^2$&%#{\input{b}}~<i>|*"


def write_job(folder, keys, psnrs, seed=0, **resolved):
    resolved = {"algorithm": "tv", "problem": "ct_low_dose"} | resolved
    with record_run(folder, "reconstruct", {"seed": seed}, [*keys, f"seed={seed}"], resolved):
        slices = [{"slice": k, "psnr": psnr, "ssim": 0.5} for k, psnr in enumerate(psnrs)]
        metrics = {"format_version": 1, "psnr": np.mean(psnrs), "slices": slices}
        (folder / "metrics.json").write_text(json.dumps(metrics))
        (folder / "trace.csv").write_text("slice,iteration\n")
        write_shown(folder, Shown(1, np.eye(16) * psnrs[0] / 40, np.eye(16), 1.0))


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("jobs")
    write_job(root / "first/0", ["algorithm=tv"], [30, 32])
    write_job(root / "first/1", ["algorithm=tv"], [31, 35], seed=1)
    for seed in (0, 1):
        keys, resolved = [f"checkpoint={HOSTILE}"], {"algorithm": "pgd", "guaranteed": False}
        write_job(root / f"second/{seed}", keys, [33, 34], seed, **resolved)
    write_job(root / "second/1/superseded", ["algorithm=tv"], [1, 1], seed=5)
    return [root / "first", root / "second"]


@pytest.fixture(scope="module")
def written(run, folders):
    return run(f"report {folders[0]} {folders[1]} {folders[0] / '1'}").folder


def test_the_table_pools_slices_and_seeds_and_marks_the_best(written):
    _, _, tv, other, _, caption = (written / "table.md").read_text(encoding="utf-8").splitlines()
    assert tv.startswith(f"| tv | 32.00 ± {statistics.stdev([30, 32, 31, 35]):.2f} | **0.5000")
    assert other.startswith(
        r"| \[a\]\_\$x^2\$\&%#{\\input{b}}\~\<i\>\|\* (pgd)† | **33.50 ± 0.58** |"
    )
    assert "(n = 4)" in caption and "†No guarantee" in caption and "split" not in caption
    with (written / "slices.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == "tv"]
    found = {(row["seed"], row["slice"]): row["psnr"] for row in rows}
    assert found == {("0", "0"): "30", ("0", "1"): "32", ("1", "0"): "31", ("1", "1"): "35"}


def test_users_text_stays_text_in_latex(written, tmp_path):
    table = (written / "table.tex").read_text(encoding="utf-8")
    assert r"$\mathbf{33.50 \pm 0.58}$" in table and r"\input" not in table
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex on PATH to compile the table")
    page = rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, check=True, input=b"")


def test_the_figures_show_the_tables_numbers_and_the_runs_images(written, folders):
    for name in ("scores", "scores_algorithm", "comparison"):
        content = (written / f"{name}.pdf").read_bytes()
        assert content.startswith(b"%PDF") and b"/Type3" not in content
    comparison = Report(folders).comparison
    axes = charts.method_chart(comparison, Table(comparison).scores).figure.axes[0]
    (_, low), (_, high) = axes.collections[0].get_segments()[0]
    assert (low + high) / 2 == pytest.approx(32)
    assert (high - low) / 2 == pytest.approx(statistics.stdev([30, 32, 31, 35]))
    images = [axes.images[0].get_array() for axes in side_by_side(comparison).axes]
    assert [image.max() for image in images] == 2 * [1, 30 / 40, 33 / 40]
    assert [image.shape for image in images] == 3 * [(16, 16)] + 3 * [(4, 4)]


@pytest.mark.parametrize(
    ("key", "resolved", "warns"),
    [
        ("strength", {"test_split": True}, True),
        ("strength", {"test_split": False}, False),
        ("strength", {"test_split": True, "unused_keys": ["strength"]}, False),
        ("checkpoint", {"test_split": True}, False),
        ("problem.angles", {"test_split": True}, False),
    ],
)
def test_only_tuning_on_the_test_split_is_said(tmp_path, key, resolved, warns):
    for value in (1, 2):
        write_job(tmp_path / str(value), [f"{key}={value}"], [30], **resolved)
    table = Table(Report([tmp_path]).comparison)
    for text in (table.latex(), table.markdown()):
        assert ("varies strength on the test split" in text) is warns


def test_jobs_that_do_not_compare_are_kept_apart_and_said(tmp_path):
    write_job(tmp_path / "a", [], [30, 31])
    write_job(tmp_path / "b", [], [20])
    report = Report([tmp_path])
    assert report.comparison.methods == ["tv", "tv [b]"]
    assert "not scored on the same slices" in report.warnings[0]
