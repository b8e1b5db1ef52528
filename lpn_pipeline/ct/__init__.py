"""CT: its operators, its simulation, and the way from a measured scan to its problems."""
