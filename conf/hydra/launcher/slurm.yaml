# One Slurm job for each job of the sweep. With strategy=ddp, raise gpus_per_node or nodes.
defaults:
  - submitit_slurm

nodes: 1
gpus_per_node: 1
tasks_per_node: ${.gpus_per_node}  # with fewer tasks than GPUs, DDP would wait for ever
cpus_per_task: 4
mem_gb: 32
timeout_min: 720
max_num_timeout: 20  # a requeued job continues from its checkpoint
