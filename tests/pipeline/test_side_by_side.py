"""Several slices at once give the images of one at a time, and lose nothing."""

import threading
from dataclasses import replace

import numpy as np
import pytest
import torch

from lpn_pipeline import load_lpn
from lpn_pipeline.devices import torch_threads
from lpn_pipeline.pipeline.keys import DatasetKeys, ProblemKeys
from lpn_pipeline.pipeline.reconstruction import Reconstructor
from lpn_pipeline.pipeline.side_by_side import side_by_side
from lpn_pipeline.pipeline.simulated import Simulated
from lpn_pipeline.pipeline.slab_solver import SlabSolver
from lpn_pipeline.pipeline.source import Prepared, Request
from lpn_pipeline.progress import SliceBar
from lpn_pipeline.solvers.fidelity import DataTerm
from lpn_pipeline.solvers.solve import Method
from tests.formats.layouts import phantom


@pytest.fixture
def solved(tmp_path):
    """Images large enough for torch to share a sum between its threads."""
    np.save(tmp_path / "images.npy", phantom(4, (192, 192)))
    wanted = DatasetKeys("folder", str(tmp_path), "ct", "all")

    def solve(indices, threads, ranks=1, **keys):
        source = Simulated(wanted, Request(ProblemKeys(angles=12), "all", **keys))
        with torch_threads(threads):
            reconstructor = Reconstructor(source, load_lpn("tv_ct"), Method("tv", 4), ranks)
            results = {each.index: each.image for each in reconstructor.solve_slices(indices)}
            assert torch.get_num_threads() == threads
        return results

    return solve


def test_an_image_depends_on_neither_the_ranks_nor_the_slices_left(solved):
    whole = solved([0, 1, 2, 3], threads=2)
    for part in (solved([1, 3], threads=1, ranks=2), solved([3], threads=2)):
        for index, image in part.items():
            np.testing.assert_array_equal(image, whole[index])


@pytest.mark.parametrize(("gigabytes", "workers"), [(16, 2), (0.565, 1)])
def test_each_core_gets_a_slice_if_memory_allows(solved, monkeypatch, gigabytes, workers):
    seen, solve = set(), SlabSolver.solve

    def noting(*arguments):
        seen.add((threading.get_ident(), torch.get_num_threads()))
        return solve(*arguments)

    monkeypatch.setattr(SlabSolver, "solve", noting)
    solved([0, 1, 2], threads=2, memory_gigabytes=gigabytes)
    assert [threads for _, threads in seen] == [2 // workers] * workers


def test_an_operator_is_measured_once_for_all_its_slices(solved, monkeypatch):
    calls, measure = [], DataTerm._spectrum

    def counted(fidelity):
        calls.append(fidelity)
        return measure(fidelity)

    monkeypatch.setattr(DataTerm, "_spectrum", counted)
    assert len(solved([0, 1, 2], threads=1)) == 3 and len(calls) == 1


def test_the_source_is_read_only_in_the_callers_thread(solved, monkeypatch):
    threads, acquire = [], Simulated.acquire

    def note(iterate=None):
        threads.append(threading.current_thread())
        return {}

    def noting(source, index):
        note()
        return Prepared(replace(acquire(source, index).acquisition, extras=note))

    monkeypatch.setattr(Simulated, "acquire", noting)
    solved([0, 1], threads=2)
    assert threads == [threading.main_thread()] * 4


@pytest.mark.parametrize("fails_in", ["reading", "solving"])
def test_slices_under_way_are_kept_when_another_fails(fails_in):
    failed = threading.Event()

    def fail(report=None):
        failed.set()
        raise ValueError("bad slice")

    def tasks():
        yield lambda report: failed.wait(60) and "kept"
        yield fail() if fails_in == "reading" else fail

    results = []
    with pytest.raises(ValueError, match="bad slice"):
        for result in side_by_side(tasks(), 2, print):
            results.append(result)
    assert results == ["kept"]


def test_a_stop_ends_every_solve_at_its_next_iteration():
    def endless(report):
        while True:
            report()

    def stop():
        assert threading.current_thread() is threading.main_thread()
        raise SystemExit(143)

    before = threading.active_count()
    with pytest.raises(SystemExit):
        list(side_by_side([endless] * 3, 2, stop))
    assert threading.active_count() == before


def test_the_time_left_follows_the_slices_that_have_finished():
    bar = SliceBar("", slices=10, limit=100, hidden=True)
    assert bar.total() == 1000
    for _ in range(20):
        bar.advance(0), bar.advance(1)
    bar.finish(0)
    assert bar.total() == 200
    bar.advance(1)
    assert bar.total() == 201
