# The ℓ1 norm of wavelet details, in the envelope solver.
name: wavelet
