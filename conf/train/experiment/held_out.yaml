# @package _global_
# Fits the bundled prior to the scans of measurement. loss=held_out chooses this by itself.
loss: held_out
steps: 200
batch_size: 1
micro_batch_size: 1
learning_rate: 1.5e-2
validate_every: 25
