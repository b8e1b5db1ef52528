"""A scan is surveyed and planned once, whichever of its slices are asked for."""

import json
from dataclasses import replace

import numpy as np

from lpn_pipeline import reconstruct_scan
from lpn_pipeline.pipeline.measured_ct import MeasuredCT
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.scans.lazy import LazySlices
from tests.ct.scans import HALF_TURN, calibrated, discs, scan_of

#: The object fades to nothing, under a beam that drifts.
FADING = np.stack([share * discs(centre=49.3) for share in np.linspace(1, 0, 8) ** 2])
FADING += np.random.default_rng(0).normal(np.linspace(0, 0.1, 90)[:, None], 0.005, FADING.shape)


def test_a_slice_alone_equals_that_slice_among_others():
    scan = scan_of(FADING, HALF_TURN)
    together = reconstruct_scan(scan, iterations=2)
    for index, image in enumerate(together.images):
        alone = reconstruct_scan(scan, [index], iterations=2)
        np.testing.assert_array_equal(alone.images[0], image)


def test_faint_and_empty_slices_get_the_axis_and_the_air_of_the_others():
    source = calibrated(FADING, HALF_TURN, check=None)
    assert not source.findings and source.plan.corrections == ["air"]
    for index, share in enumerate(np.linspace(1, 0, 8) ** 2):
        sinogram = source.sinogram(index)
        assert abs(sinogram.centre - 49.3) < 0.05 and not source.acquire(index).findings
        assert abs((sinogram.values - share * discs(centre=49.3)).mean(1)).max() < 0.004


def test_the_plan_is_the_same_for_any_slices_and_names_its_sources():
    scan = scan_of(FADING, HALF_TURN, rings=False)
    first, last = (MeasuredCT(scan, Request(slices=[n])).plan.record() for n in (0, 7))
    assert json.dumps(first, allow_nan=False) == json.dumps(last)
    sources = [first[name]["source"] for name in ("rings", "angles", "axis", "fan")]
    assert sources == ["user", "file", "inference", "default"]


def test_the_survey_and_the_checks_read_few_slices_of_any_number():
    def reads(count):
        asked = []
        stored = LazySlices(count, lambda index: asked.append(index) or FADING[0].astype("f4"))
        MeasuredCT(replace(scan_of(FADING, HALF_TURN), slices=stored), Request())
        return len(asked)

    assert reads(10) == reads(1000)


def test_a_thin_object_is_found_among_empty_slices():
    stack = np.random.default_rng(0).normal(0, 0.005, (60, 90, 96))
    stack[31] += discs(centre=49.3)
    source = calibrated(stack, HALF_TURN, check=None)
    assert not source.findings and abs(source.sinogram(0).centre - 49.3) < 0.05


def test_a_finding_names_its_slice_even_if_that_was_not_surveyed():
    stack = np.repeat(discs(noise_std=0.003)[None], 40, 0)
    stack[3, :, 40:55] = np.nan
    (finding,) = reconstruct_scan(scan_of(stack, HALF_TURN), [2, 3], iterations=1).findings
    assert (finding.code, finding.slices) == ("bad_samples", (3,))
