"""The rows of `make benchmark-speed`."""
