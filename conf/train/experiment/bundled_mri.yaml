# @package _global_
# The bundled MRI prior's first stage. docs/model-card.md has the whole recipe.
defaults:
  - override /dataset: folder

dataset:
  modality: mri
architecture:
  scales: 3
crop: [80, 192]
batch_size: 2
micro_batch_size: 1
steps: 800
learning_rate: 1.8e-2
solver_loss:
  iterations: 45
  noise_spread: 3.0
