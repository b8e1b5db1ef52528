"""The library leaves its caller's process as it found it, and works however that is set."""

import io
import multiprocessing
import sys
import threading
import tomllib
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import torch
from packaging.requirements import Requirement

import lpn_pipeline
from lpn_pipeline import load_lpn, progress, read_scan, reconstruct_scan
from lpn_pipeline.networks import storage
from tests.ct.scans import discs
from tests.mri import scans

DEGREES = np.arange(0, 180, 6.0)


def test_the_public_names_complete():
    assert {"reconstruct", "reconstruct_scan", "LPN"} <= set(dir(lpn_pipeline))


@pytest.mark.parametrize("name", ["ct", "ct_v1", "icnn"])
def test_loading_a_prior_neither_moves_nor_rewinds_the_random_stream(monkeypatch, name):
    def read_while_another_thread_draws(*arguments, read=storage.read_tensors):
        other = threading.Thread(target=lambda: drawn.append(torch.rand(())))
        other.start()
        other.join()
        return read(*arguments)

    path = Path(__file__).parent / "released/0.1.0/model.safetensors" if name == "icnn" else name
    monkeypatch.setattr(storage, "read_tensors", read_while_another_thread_draws)
    expected, drawn = [torch.rand(()), torch.rand(())], []
    torch.manual_seed(0)
    load_lpn(path)
    assert [*drawn, torch.rand(())] == expected


def test_the_start_method_is_left_to_the_caller(monkeypatch):
    from tqdm import std

    # As in a fresh process, in which neither has been used.
    monkeypatch.setattr(multiprocessing.context._default_context, "_actual_context", None)
    monkeypatch.delattr(std.tqdm, "_lock", raising=False)
    monkeypatch.delattr(std.TqdmDefaultWriteLock, "mp_lock", raising=False)
    reconstruct_scan(discs(DEGREES), angles=DEGREES, algorithm="classical", check=False)
    multiprocessing.set_start_method("spawn")


def test_reading_siemens_files_in_threads_swaps_no_stream(tmp_path, monkeypatch):
    import mapvbvd

    def noting(*arguments, read=mapvbvd.mapVBVD, **options):
        streams.append(sys.stderr)
        return read(*arguments, **options)

    lines = scans.readouts(scans.oversampled(scans.kspace(shape=(16, 16))[0]))
    path = scans.write_siemens(tmp_path / "scan.dat", [lines], 16, 16)
    monkeypatch.setattr(mapvbvd, "mapVBVD", noting)
    streams, filters = [], warnings.filters
    threads = [threading.Thread(target=read_scan, args=[path]) for _ in range(4)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert streams == [sys.stderr] * 4 and warnings.filters is filters


@pytest.mark.parametrize("kind", ["ct", "truncated", "fan", "mri", "radial"])
def test_the_default_dtype_may_be_float64(kind):
    points = scans.spokes(16, 24)
    fan = {"source_to_axis": 900, "source_to_detector": 1000, "bin_width": 1}
    values, keys = {
        "ct": (discs(DEGREES), {"angles": DEGREES}),
        "truncated": (discs(DEGREES, 19.5, 40), {"angles": DEGREES, "centre": 19.5}),
        "fan": (discs(2 * DEGREES), {"angles": 2 * DEGREES, **fan}),
        "mri": (scans.kspace(shape=(24, 24))[0] * scans.lines(24, 2, 12), {}),
        "radial": (
            scans.sampled(scans.coil_images(shape=(24, 24))[0], points),
            {"trajectory": points},
        ),
    }[kind]
    torch.set_default_dtype(torch.float64)
    try:
        images = reconstruct_scan(values, iterations=2, **keys).images
    finally:
        torch.set_default_dtype(torch.float32)
    expected = reconstruct_scan(values, iterations=2, **keys).images
    assert images.dtype == np.float32
    np.testing.assert_allclose(images, expected, atol=0.02 * expected.max())


def test_a_log_gets_a_plain_line_now_and_then(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    assert len(list(progress.progress("Quick", range(3)))) == 3 and not log.getvalue()
    monkeypatch.setattr(progress, "LINE_SECONDS", 1e-9)
    list(progress.progress("Slow", range(2)))
    assert "\r" not in log.getvalue()
    assert {line[:9] for line in log.getvalue().splitlines()} == {"Slow: 50%", "Slow: 100"}


@pytest.mark.parametrize("name", ["numba", "llvmlite"])
def test_no_compiler_is_allowed_that_the_kernels_have_not_met(name):
    root = Path(__file__).parents[1]
    listed = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = (each.specifier for each in map(Requirement, listed) if each.name == name)
    pins = (root / "constraints.txt").read_text()
    minor = int(pins.partition(f"\n{name}==0.")[2].partition(".")[0])
    assert version(name) in allowed and f"0.{minor + 1}" not in allowed
