# @package _global_
# The bundled MRI prior. docs/model-card.md has the whole recipe.
defaults:
  - override /dataset: folder

dataset:
  modality: mri
steps: 1500
learning_rate: 1.8e-2
