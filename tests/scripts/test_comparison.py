"""`make comparison` takes minutes, so only what it would run is checked here."""

import shlex

import numpy as np
import pytest

from lpn_pipeline import InputError
from scripts import comparison


def test_it_holds_out_its_test_image_and_its_trainings_are_valid(run, tmp_path, monkeypatch):
    lines = []

    def record(*words):
        lines.append(words)
        (tmp_path / "table.md").touch()

    monkeypatch.setattr(comparison, "_command", record)
    comparison.main([str(tmp_path)])
    assert sorted(words[0] for words in lines) == 3 * ["reconstruct"] + ["report"] + 2 * ["train"]
    (held_out,) = map(np.load, tmp_path.glob("images/test/*"))
    trained_on = [*map(np.load, tmp_path.glob("images/train/*"))]
    assert len(trained_on) == 2 and not any(np.array_equal(held_out, x) for x in trained_on)
    for words in lines:
        if words[0] == "train":
            assert "steps:" in run(f"{shlex.join(words)} --cfg job").out


def test_it_empties_no_folder_but_its_own(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds other files"):
        comparison.main([str(tmp_path)])
    assert (tmp_path / "thesis.tex").exists()
