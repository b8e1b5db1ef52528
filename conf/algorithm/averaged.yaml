# PGD with the denoiser (1 − λ)I + λf.
name: averaged
