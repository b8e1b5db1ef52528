"""The cone beam: a circular orbit and a flat detector."""
