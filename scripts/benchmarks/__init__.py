"""The benchmarks of quality and of speed."""
