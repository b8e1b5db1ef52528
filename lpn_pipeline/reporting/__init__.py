"""Scores, figures, the run folder, W&B and the sweep report."""
