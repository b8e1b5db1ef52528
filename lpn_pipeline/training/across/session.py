"""Setting up `loss=across` and `loss=across_guide`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lpn_pipeline.datasets.slices import Slices
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.networks.coupled import coupling_of
from lpn_pipeline.networks.coupling import Coupling
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.problems import Simulable
from lpn_pipeline.solvers.proximal import require_differentiable
from lpn_pipeline.training.across.examples import StackDataModule
from lpn_pipeline.training.across.guide import StackGuideExamples
from lpn_pipeline.training.across.module import (
    CouplingModule,
    StackGuideError,
    ThroughCoupledSolver,
)
from lpn_pipeline.training.checkpoints import Checkpoint
from lpn_pipeline.training.datamodule import ImageDataModule
from lpn_pipeline.training.guide.module import GuideModule
from lpn_pipeline.training.module import LPNModule
from lpn_pipeline.training.recipe import Recipe


def set_up_across(
    lpn: LPN,
    train: Sequence[np.ndarray],
    val: Sequence[np.ndarray],
    problem: Simulable | None,
    recipe: Recipe,
    resumed: Checkpoint,
    folder: Path,
) -> tuple[LPNModule, ImageDataModule]:
    """Give the network what is to be trained. A coupling that trains again loses its guide."""
    if not (isinstance(train, Slices) and isinstance(val, Slices)):
        raise InputError(
            f"loss={recipe.loss} needs files that say which slices are neighbours. Run lpn-train "
            f"experiment={recipe.loss} on a folder of NIfTI or DICOM volumes."
        )
    require(
        lpn.guaranteed and lpn.has_weight_law() and not recipe.calibration_images,
        f"loss={recipe.loss} leaves its prior as it is. Give a trained LPN, such as checkpoint=ct, "
        "and leave calibration_images out.",
    )
    require_differentiable(lpn, "envelope")
    modality, kind, keys = lpn.modality or "ct", train.across, recipe.solver_loss
    data = StackDataModule(train, val, recipe, modality, len(resumed.history))
    coupling = coupling_of(lpn, kind)
    if recipe.loss == "across":
        lpn.couplings[kind] = coupling = coupling or Coupling()
        coupling.guide = None
        loss = ThroughCoupledSolver(
            modality, kind, keys.iterations, keys.unrolled_steps, keys.noise_spread, problem
        )
        return CouplingModule(lpn, loss, recipe, resumed), data

    if coupling is None or lpn.guide is None:
        raise InputError(
            f"loss=across_guide starts from a prior's guide and its coupling across {kind}. "
            "Train both first, with experiment=guide and experiment=across."
        )
    coupling.guide = coupling.guide or lpn.guide.with_neighbours()
    data.examples = StackGuideExamples(data.stacks, recipe, lpn, recipe.guide.first_passes, folder)
    error = StackGuideError(modality, f"couplings.{kind}.guide", kind)
    return GuideModule(lpn, error, recipe, resumed), data
