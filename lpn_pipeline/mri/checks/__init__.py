"""Checks that a scan is what it is taken for. Each gives its doubts, or refuses."""
