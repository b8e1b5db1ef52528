# One CUDA GPU if there is one, and otherwise the CPU.
device: auto
processes: 1
