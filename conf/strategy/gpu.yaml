device: gpu
processes: 1
