import os
from pathlib import Path

import pytest
import torch

from tests.commands import no_figures, run, small_scans  # noqa: F401

_BESIDE_THE_CLONE = Path(__file__).parents[2] / "shared" / "data"
SHARED_DATA = Path(os.environ.get("LPN_TEST_DATA") or _BESIDE_THE_CLONE).absolute()

# Tests run side by side, so each process and its children keep to one core.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ["WANDB_MODE"] = "offline"
torch.set_num_threads(1)


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("needs real scans, which are not in the repository: set LPN_TEST_DATA")
    return SHARED_DATA


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)
