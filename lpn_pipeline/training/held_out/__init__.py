"""`loss=held_out`: training on measured scans, with no clean image."""
