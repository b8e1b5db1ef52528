"""The algorithms. They see an LPN and an operator, and know neither CT nor MRI."""
