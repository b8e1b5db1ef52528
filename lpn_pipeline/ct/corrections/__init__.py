"""Applying a plan to a slice. Amounts are fitted here, and nothing is decided."""
