# @package _global_
# The recipe of the bundled CT prior. docs/model-card.md lists its data.
defaults:
  - override /dataset: folder

dataset:
  modality: ct
steps: 400
learning_rate: 1.8e-2
calibration_images: 0
