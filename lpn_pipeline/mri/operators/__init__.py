"""The forward models of MRI, on a grid and off it."""
