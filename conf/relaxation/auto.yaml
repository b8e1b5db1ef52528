# @package _global_
# The weight of the prior follows from the noise level. eta is in units of 1/‖A‖².
eta: auto
lambda: auto
gamma: auto
