# @package _global_
# The paper's settings: 100 iterations, but 10 for pgd on CT.
defaults:
  - override /algorithm: pgd
  - override /relaxation: paper

iterations: paper
tolerance: 0
