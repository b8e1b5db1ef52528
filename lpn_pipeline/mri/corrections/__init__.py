"""Corrections of measured k-space. They apply a plan, and decide nothing."""
