# @package _global_
# The paper's network for the dataset's modality, and its training protocol.
architecture:
  name: paper
  width: 256
  depth: 7
  alpha: 0.8

loss: mse
steps: 40000
batch_size: 64
micro_batch_size: 4
augment: false
learning_rate: 1e-4
final_learning_rate: 1e-6
warmup_steps: 0
beta2: 0.999
gradient_clip: null
validate_every: 2500
validation_images: 16
checkpoint_every: 100
