# @package _global_
defaults:
  - paper
  - _self_

architecture:
  name: paper_mri
