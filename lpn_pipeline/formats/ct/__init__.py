"""Files that hold raw CT."""
