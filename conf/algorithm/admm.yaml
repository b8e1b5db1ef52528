# The alternating direction method of multipliers.
name: admm
