# @package _global_
# A guide that sees the neighbours, for a `checkpoint` that has a guide and a coupling.
defaults:
  - guide
  - override /dataset: folder

loss: across_guide
steps: 2000
learning_rate: 1e-3
validate_every: 2000
guide:
  first_passes: 192
