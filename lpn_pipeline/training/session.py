"""From a network, images and a recipe to a trained network, for the command and `train` alike."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np
import torch

from lpn_pipeline.datasets.slices import select_slices
from lpn_pipeline.errors import require
from lpn_pipeline.networks.guide import Guide
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.problems import MRIWithArrays, OperatorProblem, Simulable
from lpn_pipeline.solvers.proximal import require_differentiable
from lpn_pipeline.training import losses
from lpn_pipeline.training.across.module import StackGuideError
from lpn_pipeline.training.across.session import set_up_across
from lpn_pipeline.training.calibration import calibrate
from lpn_pipeline.training.checkpoints import Checkpoint
from lpn_pipeline.training.complex_problems import ThroughComplexSolver
from lpn_pipeline.training.datamodule import ImageDataModule
from lpn_pipeline.training.guide.examples import GuideExamples
from lpn_pipeline.training.guide.module import DATA_WEIGHTS, GuideError, GuideModule
from lpn_pipeline.training.iteration_loss import ThroughIteration
from lpn_pipeline.training.module import LPNModule
from lpn_pipeline.training.recipe import ACROSS_LOSSES, DENOISING_LOSSES, Recipe
from lpn_pipeline.training.solver_loss import ThroughSolver

PAPER_NOISE_STD = {"ct": 0.05, "mri": 0.1}
#: An MRI mask needs long rows, and rows do not interact.
SMALL_CROPS = {"ct": (64, 64), "mri": (32, 128)}
GUIDE_DROPPED = (
    "The guide suits the prior as it was, so it is left out, and so is any trained coupling. "
    "See experiment=guide and experiment=across."
)


@dataclass(frozen=True)
class Task:
    """What a network is to learn from."""

    train: Sequence[np.ndarray]
    val: Sequence[np.ndarray]
    #: "ct", "mri", or None for images of anything else, which are varied and cropped as CT is.
    modality: str | None
    #: How the images are measured. None stands for the paper's two problems of the modality.
    problem: Simulable | None = None
    #: The user's own loss, if the recipe names one.
    criterion: losses.Criterion | None = None

    def has_one_shape(self) -> bool:
        """Whether the problem may fit images of only one shape."""
        if isinstance(self.problem, MRIWithArrays):
            return self.problem.maps is not None or self.problem.mask is not None
        return isinstance(self.problem, OperatorProblem)


class Session:
    """One training. Building it checks everything, and writes nothing.

    `pass_over` hears of each setting that has no effect, and may refuse it. `folder` is where a
    guide's first passes are kept.
    """

    def __init__(
        self,
        lpn: LPN,
        task: Task,
        recipe: Recipe,
        resumed: Checkpoint,
        folder: Path,
        pass_over: Callable[[str], None],
    ) -> None:
        require(
            task.val or not recipe.calibration_images,
            "calibration_images needs a val split. Add a val folder or more patients, or use 0.",
        )
        if recipe.loss == "solver" and not lpn.guaranteed:
            pass_over("loss=solver needs an LPN. An unconstrained network gets loss=mse.")
            recipe = replace(recipe, loss="mse")
        if task.problem and recipe.loss in ("guide", "across_guide", *DENOISING_LOSSES):
            pass_over(f"loss={recipe.loss} uses no problem or operator, as loss=solver does.")
            task = replace(task, problem=None)
        if recipe.noise_std and recipe.loss in ("solver", "guide", *ACROSS_LOSSES):
            pass_over(
                f"loss={recipe.loss} draws the problems' own noise. It uses no noise_std, as "
                "loss=mse does."
            )
        self.task, self.plan = task, replace(recipe, crop=recipe.crop or _default_crop(lpn, task))
        lpn.modality, self.drops_guide = task.modality, False
        if recipe.loss in ACROSS_LOSSES:
            self.module, self.data = set_up_across(
                lpn, task.train, task.val, task.problem, self.plan, resumed, folder
            )
            return
        loss, done = _loss(lpn, task, self.plan), len(resumed.history)
        if isinstance(loss, GuideError):
            lpn.guide = _guide_to_train(lpn, recipe)
            self.module = GuideModule(lpn, loss, self.plan, resumed)
        else:
            self.drops_guide = lpn.guide is not None or bool(lpn.couplings)
            lpn.guide = None
            lpn.couplings.clear()
            self.module = LPNModule(lpn, loss, self.plan, resumed)
        require(
            not recipe.steps or any(weight.requires_grad for weight in lpn.parameters()),
            f"This network has no weights that loss={recipe.loss} trains. Use loss=solver.",
        )
        like = task.modality or "ct"
        self.data = ImageDataModule(
            task.train, task.val, self.plan, like, done, task.has_one_shape()
        )
        if isinstance(loss, GuideError):
            count = recipe.guide.first_passes
            self.data.examples = GuideExamples(task.train, self.plan, lpn, count, folder)

    def check_problem(self, device: torch.device) -> None:
        """Refuse an operator, a mask or maps that do not fit the batches."""
        size, _ = self.plan.micro_batches(1)
        like = torch.ones(size, 1, *self.plan.crop or (), device=device)
        if isinstance(self.task.problem, OperatorProblem):
            advice = (
                "Set crop to the shape that it takes, or micro_batch_size=1 if it takes one image."
            )
            self.task.problem.require_fit(like, advice)
        elif self.task.problem and self.task.has_one_shape():
            self.task.problem.simulate(like, 0)

    def finish(self, lpn: LPN, device: torch.device) -> None:
        """Set the automatic weight of a network that this session has trained."""
        self.module.loss.set_weight_law(lpn.to(device))
        if count := self.plan.calibration_images:
            chosen = select_slices(len(self.task.val), count)
            images = [self.data.whole(torch.tensor(self.task.val[i])).to(device) for i in chosen]
            calibrate(lpn, images, self.task.problem)
        if isinstance(self.module.loss, StackGuideError) and lpn.guide:
            # Volumes come from few patients, and the prior's own guide has seen more.
            cast(Guide, lpn.get_submodule(self.module.loss.name)).average_with(lpn.guide)
        if isinstance(self.data.examples, GuideExamples):
            self.data.examples.discard()


def _default_crop(lpn: LPN, task: Task) -> list[int]:
    if task.has_one_shape():
        return list(task.train[0].shape)
    return [lpn.native_size] * 2 if lpn.native_size else [*SMALL_CROPS[task.modality or "ct"]]


def _guide_to_train(lpn: LPN, recipe: Recipe) -> Guide:
    require(
        lpn.guaranteed and not recipe.calibration_images,
        "loss=guide leaves its prior as it is. Give an LPN, and leave calibration_images out.",
    )
    require_differentiable(lpn, "guided")
    data_weight = DATA_WEIGHTS[str(lpn.modality)]
    return lpn.guide or Guide(recipe.guide.width, recipe.guide.depth, data_weight)


def _loss(lpn: LPN, task: Task, recipe: Recipe) -> losses.Loss:
    name, modality = recipe.loss, task.modality or "ct"
    noise_std = recipe.noise_std or PAPER_NOISE_STD[modality]
    if task.criterion:
        denoises = not task.problem and (recipe.noise_std or not lpn.guaranteed)
        name = "own" if denoises else "solver" if lpn.guaranteed else "iteration"
    require(
        task.modality
        or task.problem
        or (name in ("own", *DENOISING_LOSSES) and not recipe.calibration_images),
        "These images may be CT, MRI or neither. Say how they are measured, with a problem or an "
        "operator; set their modality (dataset.modality=ct or mri); or denoise, with loss=mse.",
    )
    match name:
        case "guide":
            return GuideError(modality)
        case "iteration":
            return ThroughIteration(noise_std, modality, task.problem, task.criterion)
        case "mse":
            return losses.Denoising(noise_std)
        case "l1":
            return losses.AbsoluteError(noise_std)
        case "own" if task.criterion:
            return losses.OwnDenoising(noise_std, task.criterion)
        case "proximal_matching":
            return losses.ProximalMatching(noise_std, **asdict(recipe.proximal_matching))
    require(lpn.differentiable, "loss=solver needs a differentiable activation. Use loss=mse.")
    keys = asdict(recipe.solver_loss)
    # The convolution describes a crop of a large slice, which a whole image is not.
    is_whole = task.problem and all(np.less_equal(task.train[0].shape, recipe.crop or 0))
    convolves = keys.pop("stand_in") and not is_whole
    is_complex = lpn.complex_images and not (task.problem or task.criterion)
    return (ThroughComplexSolver if is_complex else ThroughSolver)(
        modality, convolves_crops=convolves, problem=task.problem, criterion=task.criterion, **keys
    )
