import json
import pickle
import signal
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from lpn_pipeline.errors import InputError
from lpn_pipeline.reporting.parts import TraceRow, VolumePlace, finished_slices, save_slice
from lpn_pipeline.reporting.run_folder import assemble
from lpn_pipeline.reporting.tables import read_trace

pytestmark = pytest.mark.usefixtures("no_figures")


def test_slices_are_assembled_in_index_order(tmp_path, make_slice):
    for index in (10, 2, 0):
        save_slice(tmp_path, make_slice(index))
    metrics = assemble(tmp_path, title="")

    results = [make_slice(index) for index in (0, 2, 10)]
    stack = np.load(tmp_path / "reconstruction.npy")
    np.testing.assert_array_equal(stack, np.stack([r.image for r in results]), strict=True)
    assert metrics == json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["psnr"], metrics["start_psnr"]) == pytest.approx((40, 20), abs=1e-3)
    assert metrics["start_ssim"] < metrics["ssim"] < 1
    assert metrics["seconds_per_slice"] == 5
    entries = [
        (entry["slice"], entry["iterations"], entry["weight"]) for entry in metrics["slices"]
    ]
    assert entries == [(0, 3, 0.5), (2, 3, 0.5), (10, 3, 0.5)]
    rows = [{"slice": r.index} | row.by_column() for r in results for row in r.trace]
    assert list(read_trace(tmp_path)) == rows
    assert not (tmp_path / "slices").exists()


def test_without_a_truth_there_are_no_scores(tmp_path, make_slice):
    save_slice(tmp_path, make_slice(4, known=False))
    metrics = assemble(tmp_path, title="", keep_parts=True)
    keys = ["format_version", "seconds_per_slice", "exports", "voxel_mm", "warnings", "slices"]
    assert list(metrics) == keys
    assert {row["psnr"] for row in read_trace(tmp_path)} == {None}
    assert finished_slices(tmp_path) == {4}


def test_a_diverged_slice_has_null_scores(tmp_path, make_slice):
    trace = [TraceRow(np.int64(0), np.float32("inf"), np.nan, np.nan, 0.0, 1)]
    save_slice(tmp_path, replace(make_slice(0), image=np.full((12, 10), np.nan), trace=trace))
    save_slice(tmp_path, make_slice(1))
    metrics = assemble(tmp_path, title="")
    assert metrics["psnr"] is metrics["slices"][0]["ssim"] is None
    assert next(read_trace(tmp_path))["objective"] == np.inf


def test_slices_of_different_sizes_lose_nothing(tmp_path, make_slice):
    tall, wide = make_slice(0, (12, 5)), make_slice(1, (8, 10))
    for result in (tall, wide):
        save_slice(tmp_path, result)
    metrics = assemble(tmp_path, title="")
    expected = np.zeros((2, 12, 10))
    expected[0, :, 2:7], expected[1, 2:10] = tall.image, wide.image
    np.testing.assert_array_equal(np.load(tmp_path / "reconstruction.npy"), expected)
    assert [entry["shape"] for entry in metrics["slices"]] == [[12, 5], [8, 10]]


def test_a_rank_killed_while_writing_loses_only_that_slice(tmp_path, make_slice):
    script = """
import os, pathlib, pickle, signal, sys
from lpn_pipeline.reporting.parts import save_slice
first, second = pickle.load(sys.stdin.buffer)
save_slice(pathlib.Path(sys.argv[1]), first)
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
save_slice(pathlib.Path(sys.argv[1]), second)
"""
    save_slice(tmp_path, make_slice(0))
    work = pickle.dumps([make_slice(1), make_slice(2)])
    rank = subprocess.run([sys.executable, "-c", script, tmp_path], input=work)
    assert rank.returncode == -signal.SIGKILL
    assert finished_slices(tmp_path) == {0, 1}
    assert len(assemble(tmp_path, title="")["slices"]) == 2
    assert not (tmp_path / "slices").exists()


def test_memory_does_not_grow_with_the_slices(tmp_path, make_slice):
    def peak_bytes(count):
        for index in range(count):
            place = VolumePlace("scan", index, count)
            save_slice(tmp_path, make_slice(index, (256, 256), known=False, volume=place))
        tracemalloc.start()
        try:
            assemble(tmp_path, title="", exports=["nifti", "fastmri"])
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(1)  # what the first export imports would count otherwise
    assert peak_bytes(30) < 1.5 * peak_bytes(3)


def test_fastmri_scores_are_per_volume_against_its_maximum(tmp_path, make_slice):
    pytest.importorskip("fastmri", reason="needs the fastmri extra")
    results = [make_slice(i, volume=VolumePlace("ab"[i // 2], i % 2, 2)) for i in range(4)]
    for result in results:
        save_slice(tmp_path, result)
    metrics = assemble(tmp_path, title="", fastmri_scores=True)
    # fastMRI scores the central square of these 12 × 10 slices.
    truths = np.reshape([result.truth[1:11] for result in results], (2, -1))
    expected = 20 * np.log10(truths.max(axis=1) / 0.01)
    assert [v["fastmri_psnr"] for v in metrics["volumes"]] == pytest.approx(expected, abs=1e-4)
    assert metrics["fastmri_nmse"] == pytest.approx(np.mean(1e-4 / (truths**2).mean(1)), rel=1e-4)
    assert 0.99 < metrics["fastmri_ssim"] < 1
    assert "fastmri.pl_modules" not in sys.modules


def test_what_cannot_be_assembled_is_refused_before_writing(tmp_path, make_slice):
    with pytest.raises(InputError, match="no finished slices"):
        assemble(tmp_path, title="")
    save_slice(tmp_path, make_slice(0))
    with pytest.raises(InputError, match=r"`jpeg`.*nifti.*fastmri"):
        assemble(tmp_path, title="", exports=["jpeg"])
    (part,) = (tmp_path / "slices").iterdir()
    part.write_bytes(part.read_bytes()[:300])
    with pytest.raises(InputError, match=f"{part.name} is damaged"):
        assemble(tmp_path, title="")
    assert [path.name for path in tmp_path.iterdir()] == ["slices"]
