device: cpu
processes: 1
