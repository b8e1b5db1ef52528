"""The Lightning trainer and its losses."""
