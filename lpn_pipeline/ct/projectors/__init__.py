"""The projectors and their kernels."""
