# @package _global_
# ct_denoiser, through the paper's iteration. Name a run of experiment=denoiser as checkpoint.
defaults:
  - override /dataset: folder

dataset:
  modality: ct
loss: iteration
noise_std: 0.02
crop: [64, 64]
batch_size: 2
micro_batch_size: 1
steps: 300
learning_rate: 1e-2
