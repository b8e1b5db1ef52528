# @package _global_
# A first look, in seconds on a CPU.
slices: 1
iterations: 15
