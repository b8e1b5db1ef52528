"""The Lightning module and the loss that train a guide, and leave its prior as it is."""

from dataclasses import dataclass

from torch import Tensor
from torch.optim import Optimizer

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.guided import GuidedMethod
from lpn_pipeline.training.checkpoints import Checkpoint
from lpn_pipeline.training.complex_problems import WithPhase
from lpn_pipeline.training.guide.muon import Muon
from lpn_pipeline.training.losses import Loss
from lpn_pipeline.training.module import LPNModule
from lpn_pipeline.training.plan import Plan
from lpn_pipeline.training.solver_loss import reconstructed

#: The `data_weight` of a new guide. PSNR is best near 0.3, as the proposal has already used the
#: data. On CT, more gives up a little of that to keep more of a faint lesion.
DATA_WEIGHTS = {"ct": 0.8, "mri": 0.3}
#: The same first passes are seen many times.
WEIGHT_DECAY = 0.05
#: The last layer's inputs are large, so it takes only this share of the learning rate.
LAST, LAST_RATE = ".last.weight", 0.15


@dataclass
class GuideError(Loss):
    """The proposal's squared error over the first pass's, so that every problem counts the same."""

    modality: str
    #: The guide's name among the network's modules.
    name: str = "guide"

    def __call__(self, lpn: LPN, crops: Tensor, numbers: list, progress: float) -> Tensor:
        """The mean loss of a batch of `GuideExamples`, in place of clean images and their seeds."""
        described, guide = crops.new_tensor(numbers), lpn.get_submodule(self.name)
        planes, wanted, weights = crops.tensor_split([-2, -1], 1)
        error = guide(planes, described[:, :-1]) - wanted
        return ((weights * error.square()).mean((1, 2, 3)) / described[:, -1]).mean()

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        problem = WithPhase() if lpn.complex_images else None
        return reconstructed(lpn, self.modality, GuidedMethod(), clean, seed, problem)


class GuideModule(LPNModule):
    def __init__(self, lpn: LPN, loss: GuideError, plan: Plan, resumed: Checkpoint) -> None:
        super().__init__(lpn, loss, plan, resumed)
        for name, weight in lpn.named_parameters():
            weight.requires_grad_(name.startswith(f"{loss.name}."))

    def new_optimiser(self) -> Optimizer:
        groups = [
            {
                "params": [weight],
                "factor": LAST_RATE if name.endswith(LAST) else 1.0,
                "orthogonal": weight.ndim == 4 and not name.endswith(LAST),
                "decay": WEIGHT_DECAY,
            }
            for name, weight in self.lpn.named_parameters()
            if weight.requires_grad
        ]
        return Muon(groups, betas=(0.9, self.plan.beta2))
