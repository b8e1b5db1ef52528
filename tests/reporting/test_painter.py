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
    with painter.drawing(tmp_path, 3, "Zoë"):
        assert not drawn_here
    assert len(drawn_here) == dies
    if not dies:
        preview = np.asarray(Image.open(tmp_path / "preview.png"))
        np.testing.assert_allclose(preview, 255 * result.image, atol=0.51)
        assert (tmp_path / "figure.png").exists()


def test_a_failure_meanwhile_is_raised_and_leaves_no_painter(tmp_path, make_slice, monkeypatch):
    save_slice(tmp_path, make_slice(3))
    monkeypatch.delitem(sys.modules, "matplotlib")
    painter.prepare()
    (process,) = painter._waiting
    with pytest.raises(OSError, match="No space"), painter.drawing(tmp_path, 3, ""):
        raise OSError("No space")
    assert process.returncode == 0 and not painter._waiting
