"""Files that list the readouts as the scanner acquired them."""
