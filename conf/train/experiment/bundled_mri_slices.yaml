# @package _global_
# The bundled MRI prior's second stage, on most of a slice. Name the first as checkpoint.
defaults:
  - override /dataset: folder

dataset:
  modality: mri
crop: [192, 256]
batch_size: 1
micro_batch_size: 1
steps: 500
learning_rate: 1e-2
seed: 1
solver_loss:
  iterations: 45
  noise_spread: 3.0
