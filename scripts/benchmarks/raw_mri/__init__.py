"""Random MR scans, sound or with one flaw, and what becomes of them.

The objects are textured, of 48 to 64 pixels, and are small, fill the image, wrap, or are two legs.
They have 1 to 32 coils with correlated noise, a peak SNR of 12 to 400, up to 9 slices, and any of
ten masks and trajectories. Both runs have `across=false`, and under gradient delays the same
samples.
"""
