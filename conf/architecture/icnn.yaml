# @package _global_
# The paper's network at any depth, on small crops. It suits a CPU.
architecture:
  name: icnn
  width: 32
  depth: 7
  alpha: 0.8

loss: mse
micro_batch_size: 4
learning_rate: 1e-4
final_learning_rate: 1e-6
