"""Files that hold raw MRI."""
