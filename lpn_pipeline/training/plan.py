"""The settings of a training run."""

import math
from dataclasses import KW_ONLY, dataclass


@dataclass
class Plan:
    steps: int
    #: Images per optimiser step, over all ranks.
    batch_size: int
    #: Images in memory at once on a rank.
    micro_batch_size: int
    crop: tuple[int, int]
    learning_rate: float = 1e-4
    _: KW_ONLY
    final_learning_rate: float = 1e-6
    warmup_steps: int = 0
    beta2: float = 0.999
    gradient_clip: float | None = None
    #: Whether the learning rate is a share of each weight, for weights of very different sizes.
    relative_steps: bool = False
    augment: bool = False
    seed: int = 0
    validate_every: int = 2500
    validation_images: int = 16
    checkpoint_every: int = 100
    workers: int = 0

    def learning_rate_at(self, step: int) -> float:
        """The rate on a cosine after a linear warm-up. It depends on the step alone."""
        cosine = (1 + math.cos(math.pi * step / self.steps)) / 2
        rate = self.final_learning_rate + (self.learning_rate - self.final_learning_rate) * cosine
        return rate * min((step + 1) / (self.warmup_steps + 1), 1)

    def micro_batches(self, ranks: int) -> tuple[int, int]:
        """The size of a micro-batch, and how many of them each rank accumulates in a step."""
        share = self.batch_size // ranks
        size = max(n for n in range(1, self.micro_batch_size + 1) if share % n == 0)
        return size, share // size
