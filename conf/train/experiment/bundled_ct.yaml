# @package _global_
# The bundled CT prior's first stage, on small crops. docs/model-card.md has the whole recipe.
defaults:
  - override /dataset: folder

dataset:
  modality: ct
steps: 1200
learning_rate: 1.8e-2
