"""Learned proximal networks, and their files."""
