"""Nikon's `.xtekct`, with its angles perhaps in `_ctdata.txt` or an `.ang` file."""

import re
from pathlib import Path, PureWindowsPath

import numpy as np

from lpn_pipeline.files import read_text
from lpn_pipeline.formats.ct.headers.header import Header, whole
from lpn_pipeline.formats.ct.headers.ini import Ini, NotUnderstood
from lpn_pipeline.formats.ct.lengths import MILLIMETRES

_MAIN = "XTekCT"
_ANGLE = re.compile(r"^\s*\d+[:\s]\s*([-+]?\d+(?:[.,]\d*)?)(?:\s|$)", re.M)


def read(ini: Ini) -> Header:
    if not (unit := MILLIMETRES.get(ini.text(_MAIN, "Units").lower() or "mm")):
        raise NotUnderstood("its Units are not known")
    near, far, width = (
        ini.positive(_MAIN, key) for key in ("SrcToObject", "SrcToDetector", "DetectorPixelSizeX")
    )
    height = abs(ini.optional(_MAIN, "DetectorPixelSizeY") or width)
    rows, bins = (whole(ini.optional(_MAIN, f"DetectorPixels{axis}")) for axis in "YX")
    across, down = (ini.optional(_MAIN, f"DetectorOffset{axis}") or 0 for axis in "XY")
    views = round(ini.positive(_MAIN, "Projections"))
    return Header(
        path=ini.path,
        vendor="Nikon",
        source_to_axis=unit * near,
        source_to_detector=unit * far,
        bin_width=unit * width,
        row_height=unit * height,
        rows=rows,
        bins=bins,
        views=views,
        first_number=1,
        first_angle=ini.optional(_MAIN, "InitialAngle") or 0,
        step=ini.optional(_MAIN, "AngularStep") or 360 / views,
        angle_list=_angle_list(ini.path),
        may_repeat=True,
        prefix=ini.text(_MAIN, "Name"),
        subfolder=PureWindowsPath(ini.text(_MAIN, "InputFolderName")).name,
        centre=(bins - 1) / 2 - across / width if bins else None,
        central_row=(rows - 1) / 2 - down / height if rows else None,
        white=ini.optional(_MAIN, "WhiteLevel"),
        pitch=ini.optional(_MAIN, "ObjectTilt") or 0,
    )


def _angle_list(header: Path) -> Path | None:
    names = (f"{header.stem}{end}".lower() for end in (".ang", "_ctdata.txt"))
    files = {file.name.lower(): file for file in header.parent.iterdir()}
    return next((files[name] for name in (*names, "_ctdata.txt") if name in files), None)


def listed_angles(path: Path) -> np.ndarray:
    """The second column of the table below the title that speaks of angles."""
    table = re.split(r"(?im)^.*angle.*$", read_text(path))[-1]
    return np.array([float(angle.replace(",", ".")) for angle in _ANGLE.findall(table)])
