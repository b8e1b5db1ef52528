# @package _global_
# A small network, in about a minute on a CPU.
architecture:
  width: 16
steps: 60
batch_size: 4
validation_images: 1
