# The proximal point method. It ignores the measurement.
name: ppm
