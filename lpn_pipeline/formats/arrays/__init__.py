"""Files that hold plain arrays, which are read a part at a time."""
