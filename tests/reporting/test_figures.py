import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image

from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.figures import write_slice_figures
from lpn_pipeline.reporting.panels import display_window
from lpn_pipeline.reporting.parts import save_slice
from lpn_pipeline.reporting.run_folder import assemble
from lpn_pipeline.reporting.tables import read_trace
from lpn_pipeline.reporting.training_log import TrainingRow, write_training_outputs

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def test_the_middle_slice_is_shown_whatever_the_title(tmp_path, make_slice):
    for index in (0, 5, 6):
        save_slice(tmp_path, make_slice(index))
    assemble(tmp_path, title="$\\notmath{$ 模型 caf\udce9 " * 30)
    with Image.open(tmp_path / "preview.png") as preview:
        np.testing.assert_allclose(preview, 255 * make_slice(5).image, atol=0.501)
    with Image.open(tmp_path / "figure.png") as figure:
        figure.verify()


@pytest.mark.parametrize("known", [False, True])
def test_warnings_and_sinograms_are_drawn(tmp_path, make_slice, monkeypatch, known):
    figures = []
    monkeypatch.setattr(panels, "save_figure", lambda figure, path: figures.append(figure))
    sinogram = np.where(np.eye(9), np.nan, 1)
    extras = {} if known else dict.fromkeys(("measured", "corrected", "residual"), sinogram)
    warnings = [f"$\\doubt{{{number}$" for number in range(6)]
    result = replace(make_slice(0, known=known), warnings=warnings, extras=extras)
    write_slice_figures(tmp_path, result, "")
    figures[0].draw_without_rendering()
    texts = "\n".join(text.get_text() for text in figures[0].findobj(Text))
    assert f"Warning: {warnings[3]}\nmetrics.json lists 2 more" in texts
    for title in ("Sinogram as measured", "Corrected", "FBP", "Residual"):
        assert (title in texts) != known


@pytest.mark.parametrize("guided", [False, True])
def test_the_start_of_a_second_pass_is_marked(tmp_path, make_slice, monkeypatch, guided):
    figures = []
    monkeypatch.setattr(panels, "save_figure", lambda figure, path: figures.append(figure))
    write_slice_figures(tmp_path, make_slice(0, second_pass=2 if guided else None), "")
    curves = [axes for axes in figures[0].axes if axes.get_xlabel() == "iteration"]
    marks = [line.get_xdata()[0] for axes in curves for line in axes.lines[1:]]
    assert marks == [1.5] * 3 * guided
    assert ("second pass starts" in {t.get_text() for t in figures[0].findobj(Text)}) == guided


def test_a_thin_diverged_slice_without_truth_or_trace_is_drawn(tmp_path, make_slice):
    image = np.array([[np.nan, 0, 1e-6, np.inf, -np.inf]], np.float32)
    write_slice_figures(
        tmp_path, replace(make_slice(0, (1, 5), known=False), image=image, trace=[]), ""
    )
    with Image.open(tmp_path / "preview.png") as preview:
        assert np.asarray(preview).tolist() == [[0, 0, 255, 255, 0]]


@pytest.mark.parametrize(("low", "high"), [(0, 1e-6), (-1000, 1000), (-3, -1)])
def test_the_window_fits_any_units_and_ignores_a_hot_pixel(low, high):
    image = np.linspace(low, high, 10_000)
    image[-1] = 1e9
    assert display_window(image) == pytest.approx((low, high), abs=0.06 * (high - low))


@pytest.mark.parametrize("level", [-2.0, 0.0, 3.0])
def test_a_flat_image_has_a_window(level):
    low, high = display_window(np.full((4, 4), level))
    assert low <= level <= high
    assert low < high


def test_training_outputs_hold_the_last_loss_and_validation(tmp_path, make_slice):
    history = [TrainingRow(1, 0.5, 1e-3, 20.0), TrainingRow(2, 0.4, 1e-4, 21.5)]
    history.append(TrainingRow(3, 1 / 3, 0.0, None))
    example = make_slice(0)
    metrics = write_training_outputs(
        tmp_path, history, (example.truth, example.start, example.image)
    )
    best = {"best_step": 2, "best_val_psnr": 21.5}
    assert metrics == {"format_version": 1, "steps": 3, "loss": 1 / 3, "val_psnr": 21.5} | best
    assert metrics == json.loads((tmp_path / "metrics.json").read_text())
    assert [TrainingRow(**row) for row in read_trace(tmp_path)] == history
    assert {path.name for path in tmp_path.glob("*.png")} == {"figure.png", "preview.png"}


def test_training_of_no_steps_has_outputs(tmp_path):
    metrics = write_training_outputs(tmp_path, [], None)
    unknown = dict.fromkeys(["loss", "val_psnr", "best_step", "best_val_psnr"])
    assert metrics == {"format_version": 1, "steps": 0} | unknown
