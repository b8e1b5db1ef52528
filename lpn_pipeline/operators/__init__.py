"""CT and MRI forward models, and the problems built from them."""
