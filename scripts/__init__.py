"""What the Makefile runs: the demo, the figures, the experiments and the benchmarks."""
