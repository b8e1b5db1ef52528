import sys
from pathlib import Path

import pytest

from lpn_pipeline.errors import InputError
from lpn_pipeline.reporting.status import read_run, record_run


def test_a_job_is_running_until_it_finishes(tmp_path):
    config = {"root": Path("scans"), "limit": float("inf"), "solver": {"slices": (1, 2)}}
    with record_run(tmp_path, "train", config, ["steps=3"]):
        assert read_run(tmp_path)["status"] == "running"
    assert read_run(tmp_path) == {
        "format_version": 1,
        "command": "train",
        "status": "finished",
        "error": None,
        "resolved": None,
        "overrides": ["steps=3"],
        "config": {"root": "scans", "limit": "inf", "solver": {"slices": [1, 2]}},
    }


@pytest.mark.parametrize(
    ("raised", "status", "message"),
    [
        (InputError("caf\udce9.npy is empty."), "failed", "caf\\udce9.npy is empty."),
        (KeyError("gamma"), "failed", "KeyError: 'gamma'"),
        (SystemExit(2), "failed", "Exited with code 2."),
        (SystemExit("Two checks failed."), "failed", "Two checks failed."),
        (SystemExit(0), "finished", None),
        (SystemExit(143), "interrupted", None),
        (KeyboardInterrupt(), "interrupted", None),
    ],
)
def test_the_outcome_is_recorded_and_raised_again(tmp_path, raised, status, message):
    with pytest.raises(type(raised)), record_run(tmp_path, "verify", {}, []):
        raise raised
    record = read_run(tmp_path)
    assert (record["status"], record["error"]) == (status, message)


def test_an_exit_on_ctrl_c_is_an_interruption(tmp_path):
    with pytest.raises(SystemExit), record_run(tmp_path, "train", {}, []):
        try:
            raise KeyboardInterrupt
        except KeyboardInterrupt:
            sys.exit(1)
    assert read_run(tmp_path)["status"] == "interrupted"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        ("{", "not valid JSON"),
        ("[]", "no format_version"),
        ('{"format_version": 1}', "no valid `command`"),
        ('{"format_version": 2}', "format_version 2.*Upgrade"),
    ],
)
def test_an_unusable_record_is_refused(tmp_path, content, cause):
    if content:
        (tmp_path / "run.json").write_text(content)
    with pytest.raises(InputError, match=f"run.json .*{cause}"):
        read_run(tmp_path)
