"""Files that hold clean images."""
