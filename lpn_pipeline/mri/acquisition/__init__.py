"""Applying a plan: from one slice of a measured scan to its inverse problem."""
