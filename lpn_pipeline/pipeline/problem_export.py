"""`export=problem`: a slice's inverse problem as arrays, for an outside method to solve."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import torch

from lpn_pipeline.ct.operators.base import Projector
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI
from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.operators.base import LinearOperator
from lpn_pipeline.operators.weighting import Weighted
from lpn_pipeline.pipeline.source import Source


@torch.no_grad()
def problem_arrays(source: Source, index: int) -> dict[str, np.ndarray]:
    acquisition = source.acquire(index).acquisition
    measurement, operator = acquisition.measurement, acquisition.operator
    values = {
        "slices": index,
        "measurement": measurement[0],
        "start": operator.start(measurement)[0],
        "truth": acquisition.truth,
        "noise_std": acquisition.noise_std,
        **_described(operator),
    }
    return {
        key: value.numpy(force=True) if torch.is_tensor(value) else np.asarray(value)
        for key, value in values.items()
        if value is not None
    }


def _described(operator: LinearOperator) -> dict[str, Any]:
    """What it takes to build the operator again. A user's own is theirs to build."""
    match operator:
        case Weighted():
            return _described(operator.operator) | {"weights": operator.weights}
        case Projector():
            geometry = asdict(operator.geometry)
            return {
                "degrees": geometry.pop("degrees"),
                "geometry": json.dumps(geometry, default=float),
            }
        case MultiCoilMRI():
            return {"coil_maps": operator.maps.squeeze(0), "mask": operator.mask}
        case NonCartesianMRI():
            return {"coil_maps": operator.maps.squeeze(0), "trajectory": operator.nufft.trajectory}
    return {}
