# @package _global_
# The bundled CT prior's second stage, through the real projector. Name the first as checkpoint.
defaults:
  - override /dataset: folder

dataset:
  modality: ct
crop: [512, 512]
batch_size: 1
micro_batch_size: 1
steps: 300
learning_rate: 1e-2
calibration_images: 3
solver_loss:
  stand_in: false
  noise_spread: 2.0
