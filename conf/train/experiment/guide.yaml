# @package _global_
# A guide for the finished prior that `checkpoint` names.
loss: guide
crop: [64, 64]
batch_size: 8
micro_batch_size: 8
steps: 31000
learning_rate: 3e-3
final_learning_rate: 0
warmup_steps: 100
validate_every: 10000
checkpoint_every: 500
