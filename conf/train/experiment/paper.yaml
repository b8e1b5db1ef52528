# @package _global_
# The paper's network and protocol, for the dataset's modality. It needs GPUs.
defaults:
  - override /architecture: paper
