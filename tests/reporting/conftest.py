import numpy as np
import pytest

from lpn_pipeline.reporting.parts import SliceResult, TraceRow


@pytest.fixture
def make_slice():
    """Make slices whose result is 0.01 from the truth (40 dB), and whose start is 0.1 (20 dB)."""

    def make(index, shape=(12, 10), iterations=3, known=True, volume=None, second_pass=None):
        rng = np.random.default_rng(index)
        truth = rng.uniform(0.2, 0.8, shape).astype(np.float32)
        trace = [
            TraceRow(k, rng.normal(), 30 + rng.normal() if known else None, 1 / 3**k, 1e-30, 2 * k)
            for k in range(iterations + 1)
        ]
        if second_pass:
            trace[second_pass:] = [row._replace(pass_number=2) for row in trace[second_pass:]]
        images = truth + 0.01, truth - 0.1, truth if known else None
        return SliceResult(index, *images, trace, seconds=1.0 + index, weight=0.5, volume=volume)

    return make
