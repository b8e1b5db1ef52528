import base64
import csv
import html
import json
import os
import re
import shutil
import subprocess
from contextlib import suppress

import pytest
from PIL import Image

from lpn_pipeline.errors import InputError
from lpn_pipeline.reporting.status import record_run
from lpn_pipeline.reporting.sweep.jobs import read_jobs
from lpn_pipeline.reporting.sweep.keys import swept_settings
from lpn_pipeline.reporting.sweep.report import Report

MARKUP = '"></svg><script>document.title="changed"</script>$\\x{$'
TRACE = "slice,iteration,objective,psnr\n0,0,9,1\n4,0,8,20\n4,1,nan,25\n4,2,-1,26\n7,0,7,2\n"
CHROMIUM_FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
--disable-background-networking --disable-component-update"""
# Uses the page as a reader would, and leaves what it saw in place of the page.
READER = """<script>addEventListener("load", () => {
  const find = (selector) => [...document.querySelectorAll(selector)];
  const sortBy = (name) => {
    find("th button").find((button) => button.textContent === name).click();
    return find("tbody tr").map((row) => row.cells[0].textContent).join(" ");
  };
  find(".legend [data-job]")[1].dispatchEvent(new Event("pointerenter"));
  document.body.textContent = JSON.stringify({
    orders: ["PSNR (dB)", "PSNR (dB)", "Job", "shift"].map(sortBy),
    widths: find("img").map((image) => image.naturalWidth),
    picked: find("[id^=trace-]:not(.faded)").map((curve) => curve.id),
    title: document.title,
    text: document.body.innerText,
  });
});</script>"""


def build_report(folder):
    return Report([folder]).write(folder)


def write_job(folder, overrides, metrics=None, command="reconstruct", trace=TRACE, error=None):
    with suppress(InputError), record_run(folder, command, {}, overrides):
        if error:
            raise InputError(error)
        if metrics:
            (folder / "metrics.json").write_text(json.dumps({"format_version": 1} | metrics))
            (folder / "trace.csv").write_text(trace)
            Image.new("L", (6, 4)).save(folder / "preview.png")


def read_table(folder):
    with (folder / "report.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    write_job(folder / "0", ["slices=3", "shift=10", "tag=a"], {"psnr": 9.5})
    write_job(folder / "1", ["slices=3", "shift=-2", "tag==1+1"], {"psnr": 31.123456789})
    write_job(folder / "2", ["slices=3", "shift=3e-1", f"tag={MARKUP}"], {"psnr": -4.0})
    write_job(folder / "3", ["slices=3", "shift=2", "tag=-x"], error=f"@{MARKUP}")
    write_job(folder / "4", ["slices=3", "shift=auto", "tag=a"], {"psnr": 5}, trace="step\nx\n")
    write_job(folder / "10", [])
    (folder / "10" / "run.json").write_text("{")
    with record_run(folder / "later" / "0", "reconstruct", {}, ["slices=3", "shift=1", "tag=a"]):
        build_report(folder)
    return folder


def test_broken_jobs_show_as_such_and_lose_no_other(sweep):
    rows = read_table(sweep)
    assert list(rows[0]) == ["job", "shift", "tag", "status", "psnr", "message"]
    assert [row["job"] for row in rows] == ["0", "1", "2", "3", "4", "10", "later/0"]
    statuses = 3 * ["finished"] + ["failed", "unreadable", "unreadable", "running"]
    assert [row["status"] for row in rows] == statuses
    for row, cause in zip(rows[3:], [MARKUP, "trace.csv", "run.json", "killed"], strict=True):
        assert cause in row["message"]


def test_the_csv_holds_numbers_and_no_formulas(sweep):
    rows = read_table(sweep)[:4]
    assert [row["psnr"] for row in rows] == ["9.5", "31.123456789", "-4.0", ""]
    assert [row["shift"] for row in rows] == ["10", "-2", "3e-1", "2"]
    assert [row["tag"] for row in rows] == ["a", "'=1+1", MARKUP, "'-x"]
    assert rows[3]["message"].startswith("'@")


def test_the_page_holds_all_that_it_needs(sweep):
    page = (sweep / "report.html").read_text(encoding="utf-8")
    links = re.findall(r'(?:src="|href="|url\()([^")]*)', page)
    assert all(link.startswith(("data:", "#")) for link in links)
    (download,) = [link for link in links if link.startswith("data:text/csv")]
    assert base64.b64decode(download.partition(",")[2]) == (sweep / "report.csv").read_bytes()
    assert page.count("<svg") == 3
    assert page.count("<script>") == 1


def test_the_trace_is_of_the_middle_slice(sweep):
    assert [row["psnr"] for row in read_jobs(sweep)[0].trace] == [20, 25, 26]


def test_the_page_works_in_a_browser(sweep, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs Chromium on PATH")
    page = tmp_path / "moved.html"
    page.write_bytes((sweep / "report.html").read_bytes() + READER.encode())
    command = [chromium, *CHROMIUM_FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    dom = subprocess.check_output([*command, "--dump-dom", page.as_uri()], timeout=120).decode()
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))

    assert seen["orders"] == [
        "2 4 0 1 3 10 later/0",
        "1 0 4 2 3 10 later/0",
        "0 1 2 3 4 10 later/0",
        "1 2 later/0 3 0 4 10",
    ]
    assert seen["widths"] == [6] * 4
    assert seen["picked"] == ["trace-1-objective", "trace-1-psnr"]
    assert seen["title"] == f"Sweep {sweep.name}"
    assert f"@{MARKUP}" in seen["text"]


def test_a_training_sweep_keeps_its_loss_key_apart_from_its_loss(tmp_path):
    for name, loss in {"mse": 0.25, "l1": 0.5}.items():
        trace = f"step,loss,val_psnr\n1,{loss},\n"
        write_job(
            tmp_path / name, [f"loss={name}"], {"loss": loss, "val_psnr": None}, "train", trace
        )
    assert 'id="trace-1-loss"' in build_report(tmp_path).read_text(encoding="utf-8")
    losses = [(row["loss"], row["final_loss"]) for row in read_table(tmp_path)]
    assert losses == [("l1", "0.5"), ("mse", "0.25")]


def test_a_verify_sweep_needs_no_metrics(tmp_path):
    write_job(tmp_path / "0", ["checkpoint=a"], command="verify")
    write_job(tmp_path / "1", ["checkpoint=b"], command="verify", error="Not monotone.")
    build_report(tmp_path)
    assert [list(row.values()) for row in read_table(tmp_path)] == [
        ["0", "a", "finished", ""],
        ["1", "b", "failed", "Not monotone."],
    ]


def test_one_job_with_nothing_swept_has_a_report(tmp_path):
    write_job(tmp_path, ["slices=1"], {"seconds_per_slice": 2.0}, trace="slice,iteration\n")
    assert "Seconds per slice</text>" in build_report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ([["a=1", "+b='x y'"], ["a=1", "++b=z"]], [{"b": "x y"}, {"b": "z"}]),
        ([["solver.gamma=0.5"], []], [{"solver.gamma": "0.5"}, {"solver.gamma": "2"}]),
        ([["~c"], []], [{"c": "removed"}, {"c": "default"}]),
        (
            [["hydra.run.dir=a"], ["hydra.run.dir=b"]],
            [{"solver.gamma": "1"}, {"solver.gamma": "2"}],
        ),
    ],
)
def test_swept_keys_come_from_overrides_and_else_from_the_config(overrides, expected):
    records = [
        {"overrides": typed, "config": {"seed": 0, "solver": {"gamma": gamma}}}
        for typed, gamma in zip(overrides, (1, 2), strict=True)
    ]
    assert swept_settings(records) == expected


@pytest.mark.parametrize(("name", "cause"), [(".", "holds no job"), ("absent", "is not a folder")])
def test_a_folder_without_jobs_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        build_report(tmp_path / name)
    assert not list(tmp_path.iterdir())
