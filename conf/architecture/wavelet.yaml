# The baseline. Only its automatic weight can be fitted.
name: wavelet
wavelet: haar
levels: 3
delta: 0.002
alpha: 0.05
