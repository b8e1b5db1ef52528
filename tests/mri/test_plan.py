"""A scan is surveyed and planned once, whichever of its slices are asked for."""

import json
from dataclasses import replace

import numpy as np
import pytest

from lpn_pipeline import reconstruct_scan
from lpn_pipeline.pipeline.measured_mri import MeasuredMRI
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.scans.lazy import LazySlices
from tests.mri import scans
from tests.mri.scans import in_memory, lines

SHAPE = (32, 32)
FULL = scans.kspace(shape=SHAPE, slices=3)
KEPT = FULL * lines(32, 2, 12)


def uneven_stack():
    """A slice of noise, one that wraps, and one that does not, all with one noisy coil."""
    wide = scans.coil_images(shape=(32, 44))[0]
    wrapped = wide[..., 6:38] + np.pad(wide[..., 38:], [(0, 0), (0, 0), (0, 26)])
    wrapped[..., -6:] += wide[..., :6]
    exact = scans.fft(np.stack([0 * wrapped, wrapped, scans.coil_images(shape=SHAPE)[0]]))
    noise = scans.noise(exact.shape, 0.002) * np.reshape([1, 8, 1, 1], (4, 1, 1))
    return ((exact + noise) * lines(32, 2, 16)).astype(np.complex64)


def test_a_slice_alone_equals_that_slice_among_others():
    scan = in_memory(uneven_stack())
    together = reconstruct_scan(scan, iterations=3)
    assert "map sets: 2" in str(together.notes) and "coil noise" in str(together.notes)
    for index, image in enumerate(together.images):
        np.testing.assert_array_equal(
            reconstruct_scan(scan, [index], iterations=3).images[0], image
        )


def test_the_plan_is_the_same_for_any_slices_and_names_its_sources():
    scan = in_memory(KEPT, sets=1)
    first, last = (MeasuredMRI(scan, Request(slices=[n])).plan.record() for n in (0, 2))
    assert json.dumps(first, allow_nan=False) == json.dumps(last)
    assert first["sets"] == {"value": 1, "source": "user"}
    assert first["whitening"] == {"value": None, "source": "inference"}
    assert first["calibration"]["value"]["region"] == [[0, 32], [10, 23]]


def test_the_survey_and_the_checks_read_as_many_slices_of_a_thousand_as_of_ten():
    def reads(count):
        asked = []
        stored = LazySlices(count, lambda index: asked.append(index) or KEPT[0])
        MeasuredMRI(replace(in_memory(KEPT), slices=stored), Request())
        return len(asked)

    assert reads(10) == reads(1000) <= 6


def test_frames_keep_their_own_lines():
    masks = [lines(32, 2, 12), np.roll(lines(32, 2, 0), 1) | lines(32, 99, 12)]
    source = MeasuredMRI(in_memory([FULL[0] * mask for mask in masks]), Request())
    for index, mask in enumerate(masks):
        np.testing.assert_array_equal(source.acquire(index).acquisition.operator.mask, mask)


@pytest.mark.parametrize("code", ["spike", "empty_slice"])
def test_a_finding_names_its_slice_even_if_that_was_not_surveyed(code):
    stack = np.repeat(KEPT[:1], 10, 0)
    if code == "spike":
        stack[2, :, 3, 4] = abs(stack).max()
    else:
        stack[2] = 0
    (finding,) = reconstruct_scan(in_memory(stack), [1, 2], iterations=1).findings
    assert (finding.code, finding.slices) == (code, (2,))
