"""Measuring a CT scan on a few of its slices: noise, contrast, air, stripes and the axis."""
