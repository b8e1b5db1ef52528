"""The `.pca` of Waygate's, formerly GE's, phoenix scanners."""

from lpn_pipeline.formats.ct.headers.header import Header, whole
from lpn_pipeline.formats.ct.headers.ini import Ini


def read(ini: Ini) -> Header:
    near, far, voxel = (ini.positive("Geometry", key) for key in ("FOD", "FDD", "VoxelSizeX"))
    views = round(ini.positive("CT", "NumberImages"))
    return Header(
        path=ini.path,
        vendor="Waygate",
        source_to_axis=near,
        source_to_detector=far,
        bin_width=voxel * far / near,
        row_height=abs(ini.optional("Geometry", "VoxelSizeY") or voxel) * far / near,
        rows=whole(ini.optional("Image", "DimY")),
        bins=whole(ini.optional("Image", "DimX")),
        views=views,
        first_number=1,
        step=ini.nonzero("CT", "RotationSector") / views,
        may_repeat=True,
        centre=ini.optional("Geometry", "cx"),
        central_row=ini.optional("Geometry", "cy"),
        white=ini.optional("Image", "FreeRay"),
        pitch=ini.optional("Geometry", "Tilt") or 0,
    )
