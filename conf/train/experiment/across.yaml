# @package _global_
# A coupling for the finished prior that `checkpoint` names: across frames if the dataset holds
# films, and otherwise across slices.
defaults:
  - override /dataset: folder

loss: across
batch_size: 1
micro_batch_size: 1
steps: 800
learning_rate: 1.5e-2
validate_every: 400
solver_loss:
  iterations: 30
  unrolled_steps: 10
  noise_spread: 3.0
