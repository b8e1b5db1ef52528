# The baseline. Only its automatic weight can be fitted.
name: total_variation
delta: 0.002
alpha: 0.05
