"""Checks that a scan is what it is taken for. Each returns its findings, or refuses."""
