"""Raw CT with the flaws of real scans: how often the result is right, warned of or refused."""
