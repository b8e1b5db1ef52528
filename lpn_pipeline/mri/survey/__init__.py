"""Inferring what an MR scan does not state."""
