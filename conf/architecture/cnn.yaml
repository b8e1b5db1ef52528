# @package _global_
# The unconstrained baseline. Nothing guarantees that an algorithm converges with it.
architecture:
  name: cnn
  width: 32
  depth: 6

loss: mse
micro_batch_size: 4
learning_rate: 2e-3
final_learning_rate: 1e-6
