"""The findings about a CT scan. Each names a likely cause, and the key that mends it."""
