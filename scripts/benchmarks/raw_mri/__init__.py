"""Random MR scans with one flaw each, and what becomes of them."""
