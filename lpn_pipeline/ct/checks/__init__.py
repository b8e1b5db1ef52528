"""Doubts about a calibrated scan: whether the model explains it, and if not, why."""
