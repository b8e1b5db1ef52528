"""Corrections of measured k-space. Each takes a scan and a typical slice, and gives a scan."""
