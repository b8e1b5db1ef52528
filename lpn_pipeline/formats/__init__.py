"""Reading files: one module for each format."""
