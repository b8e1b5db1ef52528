device: cpu
processes: 2
