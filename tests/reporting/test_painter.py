"""Another process draws the figure, and its death does not cost it."""

import sys

import numpy as np
import pytest
from PIL import Image

from lpn_pipeline.reporting import figures, painter
from lpn_pipeline.reporting.parts import save_slice


@pytest.mark.parametrize("dies", [False, True])
def test_the_painter_draws_or_else_the_job_does(tmp_path, make_slice, monkeypatch, dies):
    result, drawn_here = make_slice(3), []
    save_slice(tmp_path, result)
    monkeypatch.setattr(figures, "write_slice_figures", lambda *order: drawn_here.append(order))
    monkeypatch.delitem(sys.modules, "matplotlib")
    painter.prepare()
    if dies:
        painter._waiting[0].kill()
    painter.write_slice_figures(tmp_path, 3, "Zoë")
    assert len(drawn_here) == dies
    if not dies:
        preview = np.asarray(Image.open(tmp_path / "preview.png"))
        np.testing.assert_allclose(preview, 255 * result.image, atol=0.51)
        assert (tmp_path / "figure.png").exists()
