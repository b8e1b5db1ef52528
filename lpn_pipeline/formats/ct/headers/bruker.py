"""Bruker SkyScan's `.log`."""

from lpn_pipeline.formats.ct.headers.header import Header, whole
from lpn_pipeline.formats.ct.headers.ini import Ini

_MAIN = "Acquisition"


def read(ini: Ini) -> Header:
    near, far = (ini.positive(_MAIN, f"{part} to Source (mm)") for part in ("Object", "Camera"))
    width = ini.positive(_MAIN, "Image Pixel Size (um)") / 1000 * far / near
    is_clockwise = ini.text(_MAIN, "Rotation Direction").upper() in ("CW", "CL", "C", "CLOCKWISE")
    return Header(
        path=ini.path,
        vendor="Bruker",
        source_to_axis=near,
        source_to_detector=far,
        bin_width=width,
        row_height=width,
        rows=whole(ini.optional(_MAIN, "Number of Rows")),
        bins=whole(ini.optional(_MAIN, "Number of Columns")),
        views=round(ini.positive(_MAIN, "Number of Files")),
        first_number=0,
        step=ini.nonzero(_MAIN, "Rotation Step (deg)") * (-1 if is_clockwise else 1),
        prefix=ini.text(_MAIN, "Filename Prefix"),
        central_row=ini.optional(_MAIN, "Optical Axis (line)"),
        white=ini.optional(_MAIN, "Reference Intensity"),
    )
