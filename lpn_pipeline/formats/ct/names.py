"""The names that scanners give to flats, darks and angles."""

import re

_FRAMES = {
    "dark": re.compile(r"\b(dark(s|fields?|current|end|hst|images?)?|dc|df|di|drk)\b"),
    "flat": re.compile(
        r"\b((flat|white|bright|gain)(s|fields?|images?)?|ob|open ?beams?|ff|io|i0|ref(s|hst)?)\b"
    ),
}
_ANGLES = re.compile(
    r"((rot(ation)?|proj(ection)?|tilt|view) ?)?(angles?|thetas?|tilts)"
    r"( ?(in )?(?P<unit>(deg|rad)(ree|ian)?s?))?"
)


def frame_kind(name: str) -> str | None:
    """Whether the name speaks of a "flat" or a "dark"."""
    return next((kind for kind, pattern in _FRAMES.items() if pattern.search(_words(name))), None)


def angle_unit(name: str) -> str | None:
    """The unit in a name for angles, which may be empty. None for any other name."""
    found = _ANGLES.fullmatch(_words(name))
    return (found["unit"] or "") if found else None


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z\d])|_", " ", name).lower().replace("i 0", "i0")
