"""Mending what a detector and a beam do to a scan. Each takes a scan, and returns one."""
