# @package _global_
# The bundled prior of complex images. Name a network with complex_images=true as checkpoint.
defaults:
  - override /dataset: folder

dataset:
  modality: mri
crop: [224, 224]
batch_size: 2
micro_batch_size: 1
steps: 900
learning_rate: 1e-2
validate_every: 300
solver_loss:
  iterations: 18
  unrolled_steps: 10
