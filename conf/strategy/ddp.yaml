# One process for each GPU, or the tasks that Slurm or torchrun started.
device: gpu
processes: auto
