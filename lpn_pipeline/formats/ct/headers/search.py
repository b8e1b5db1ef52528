"""Finding a folder's header, and refusing the scans whose source does not run on one circle."""

import re
from dataclasses import replace
from pathlib import Path

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import read_text
from lpn_pipeline.formats.ct.headers import bruker, nikon, waygate
from lpn_pipeline.formats.ct.headers.header import Header
from lpn_pipeline.formats.ct.headers.ini import Ini, NotUnderstood

#: By the suffixes of their headers.
VENDORS = {".xtekct": nikon, ".xtekhelixct": nikon, ".log": bruker, ".pca": waygate}
#: A file of these kinds is some scanner's header if it names a distance from the source.
_TEXTS = (".log", ".ini", ".cfg", ".conf", ".txt", ".xml", ".json", ".yaml", ".par", ".nsipro")
_DISTANCE = re.compile(
    r"(source|src|focus)[\W_]*(to|2)?[\W_]*(object|origin|axis|det)|to source|"
    r"\b(fod|fdd|sod|sdd|dso|dsd)\b|skyscan|^\s*\[acquisition\]",
    re.I | re.M,
)
_LARGEST_BYTES = 2**22
_ORBITS = {"helical": re.compile("heli[cx]|spiral"), "laminographic": re.compile("lamino|planar")}
_IS_OFF = re.compile(r"|off|no|none|false|[-+]?0*[.,]?0*", re.I)
#: In degrees. An axis that leans further towards the beam does so on purpose.
_LAMINOGRAPHIC = 5


def find_header(path: Path) -> tuple[Header | None, dict[Path, str]]:
    """The header that the path is, or that its folder holds. If none is understood, why not."""
    files = sorted(filter(_may_be_header, path.iterdir())) if path.is_dir() else [path]
    headers, reasons = list[Header](), dict[Path, str]()
    for file in files:
        try:
            headers.append(read_header(file))
        except NotUnderstood as reason:
            reasons[file] = str(reason)
    if not headers:
        return None, reasons
    # A vendor's reconstruction leaves a copy of the header, under a longer name.
    first, *others = sorted(headers, key=lambda header: len(header.path.name))
    require(
        all(
            replace(other, path=first.path, angle_list=first.angle_list) == first
            for other in others
        ),
        f"{path} holds the headers {', '.join(header.path.name for header in headers)}, which "
        "differ. Set measurement to the one to use.",
    )
    return first, {}


def read_header(path: Path) -> Header:
    if not (vendor := VENDORS.get(path.suffix.lower())):
        raise NotUnderstood("it is not Nikon's, Bruker's or Waygate's")
    ini = Ini.read(path)
    for orbit, pattern in _ORBITS.items():
        if pattern.search(path.suffix.lower()) or _speaks_of(ini, pattern):
            raise _not_circular(path, orbit)
    if ini.text("Trajectory", "Active") == "1":
        raise _not_circular(path, "helical or other free")
    header = vendor.read(ini)
    if abs(header.pitch) > _LAMINOGRAPHIC:
        raise _not_circular(path, "laminographic")
    if header.source_to_axis > header.source_to_detector:
        raise NotUnderstood("it puts the detector between the source and the axis")
    return header


def _may_be_header(file: Path) -> bool:
    suffix = file.suffix.lower()
    if file.name.startswith(".") or suffix not in (*VENDORS, *_TEXTS) or not file.is_file():
        return False
    if suffix not in _TEXTS:
        return True
    return file.stat().st_size < _LARGEST_BYTES and bool(_DISTANCE.search(read_text(file)))


def _speaks_of(ini: Ini, orbit: re.Pattern[str]) -> bool:
    """Whether a section or a key of that name is turned on, or it is the scan's type."""
    for name, keys in ini.sections.items():
        if _IS_OFF.fullmatch(keys.get("active", keys.get("enable", "on"))):
            continue
        kinds = (value for key, value in keys.items() if re.search("traject|type|mode", key))
        turned_on = (key for key, value in keys.items() if not _IS_OFF.fullmatch(value))
        if any(orbit.search(text.lower()) for text in (name, *kinds, *turned_on)):
            return True
    return False


def _not_circular(path: Path, orbit: str) -> InputError:
    return InputError(
        f"{path} describes a {orbit} scan, and only a circular orbit about an upright axis can be "
        "reconstructed. Use the vendor's software, or give an operator in problem.operator."
    )
