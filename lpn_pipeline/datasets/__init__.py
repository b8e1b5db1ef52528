"""Clean images: finding them, and splitting them by patient."""
