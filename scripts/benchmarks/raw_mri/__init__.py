"""Random MR scans, sound or with one flaw, and what becomes of them."""
