"""The energy network, compiled for the CPU."""
