import os
import sys
from pathlib import Path

import pytest
import torch

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"

# Tests run side by side, so each process and its children keep to one core.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ["WANDB_MODE"] = "offline"
torch.set_num_threads(1)


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the real scans and reference files, which are not in the repository")
    return SHARED_DATA


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def end_wandb():
    """W&B reads its variables once per process, so one test's mode would become the next one's."""
    if wandb := sys.modules.get("wandb"):
        wandb.teardown()


@pytest.fixture(autouse=True)
def own_wandb():
    yield
    end_wandb()
