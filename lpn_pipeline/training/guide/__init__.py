"""Training a guide for a finished prior."""
