"""A header's sections and keys. They also name people and computers, so no text is ever shown."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from lpn_pipeline.files import read_text


class NotUnderstood(Exception):
    """A header lacks something that is needed. The message is the reason, without the path."""


@dataclass(frozen=True)
class Ini:
    path: Path
    #: By their names in lower case, as are the keys in each.
    sections: dict[str, dict[str, str]]

    @classmethod
    def read(cls, path: Path) -> "Ini":
        """Passes over stray lines and repeated keys, at which `configparser` would stop."""
        sections: dict[str, dict[str, str]] = {}
        current: dict[str, str] = {}
        for line in read_text(path).splitlines():
            if title := re.fullmatch(r"\s*\[([^\]]+)\]\s*", line):
                current = sections.setdefault(_plain(title[1]), {})
            elif "=" in line:
                key, value = line.split("=", 1)
                current.setdefault(_plain(key), value.strip())
        return cls(path, sections)

    def text(self, section: str, key: str) -> str:
        return self.sections.get(_plain(section), {}).get(_plain(key), "")

    def optional(self, section: str, key: str) -> float | None:
        """A number, which may have a decimal comma."""
        if not (text := self.text(section, key)):
            return None
        try:
            if math.isfinite(number := float(text.replace(",", "."))):
                return number
        except ValueError:
            pass
        raise NotUnderstood(f"its {key} is no number")

    def nonzero(self, section: str, key: str) -> float:
        if not (number := self.optional(section, key)):
            raise NotUnderstood(f"it states no {key} under [{section}]")
        return number

    def positive(self, section: str, key: str) -> float:
        if (number := self.nonzero(section, key)) < 0:
            raise NotUnderstood(f"its {key} is negative")
        return number


def _plain(name: str) -> str:
    return " ".join(name.lower().split())
