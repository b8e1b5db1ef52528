"""A user's own operator is tested before it is trusted."""

import pytest
import torch

from lpn_pipeline import InputError, reconstruct
from lpn_pipeline.operators.base import LinearOperator


@pytest.mark.parametrize("module", ["mine", "lpn_pipeline_extras.operators"])
def test_a_users_subclass_has_its_adjoint_tested_whatever_its_module_is_called(module):
    methods = {"forward": lambda _, x: x, "adjoint": lambda _, y: 2 * y, "__module__": module}
    doubling = type("Doubling", (LinearOperator,), methods)()
    with pytest.raises(InputError, match=r"Doubling\.adjoint is not the adjoint"):
        reconstruct(torch.rand(1, 1, 16, 16), doubling, noise_std=0.1, iterations=1)
