# @package _global_
# `paper` is 0.15 for CT and 0.3 for MRI.
eta: 0.99
lambda: paper
gamma: paper
