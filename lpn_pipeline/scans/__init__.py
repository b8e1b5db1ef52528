"""A measured scan as one value, and the keys that describe it."""
