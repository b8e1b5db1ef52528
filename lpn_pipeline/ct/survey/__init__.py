"""Inferring what a CT scan does not state."""
