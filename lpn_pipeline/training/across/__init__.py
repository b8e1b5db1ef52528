"""Training the coupling across slices or frames, for a prior that is finished."""
