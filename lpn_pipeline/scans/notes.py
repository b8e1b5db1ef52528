"""What was inferred about a scan, in words."""


class Notes:
    """One line for each inferred thing, with the key that overrides it."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, name: str, found: str, key: str, given: object = None) -> None:
        if given is None:
            self.lines.append(f"{name}: {found} (override with {key})")
