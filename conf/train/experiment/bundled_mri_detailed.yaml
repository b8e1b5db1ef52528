# @package _global_
# The bundled MRI prior's third stage, on sharper scans as well. Name mri_v1 as checkpoint.
defaults:
  - bundled_mri_slices
  - _self_

steps: 400
learning_rate: 7e-3
seed: 2
