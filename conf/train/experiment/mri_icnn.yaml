# @package _global_
# mri_icnn, through the paper's iteration. Name the file of scripts/first_icnn.py as checkpoint.
defaults:
  - mri_denoiser
  - _self_

crop: [32, 128]
batch_size: 1
steps: 2600
relative_steps: true
learning_rate: 1e-2
final_learning_rate: 1e-4
validate_every: 1300
checkpoint_every: 100
