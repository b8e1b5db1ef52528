"""What one DICOM file's header says: whether it is a CT or MR image, and where its frames lie."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lpn_pipeline.formats.guards import NotAnImageError, check_length, check_size, damaged
from lpn_pipeline.formats.images.dicom_pixels import PixelData, reading_dicom

if TYPE_CHECKING:
    from pydicom import Dataset, FileDataset

PROJECTIONS = "CT projections"
_MODALITIES = {"CT": "ct", "MR": "mri"}
_PLACEHOLDER_ID = re.compile(r"anon[a-z_ ]*|unknown|none|n/?a|removed|patient|[\W0_]*", re.I)
_SCOUT = re.compile(r"locali[sz]er|scout|topogram|surview", re.I)
_REPORT = re.compile(r"dose[ _](report|info|record)|screen ?save|som\d prot|patient protocol", re.I)
_PHASE = re.compile(r"'(P|PHASE|PHASE MAP)'")
_PROJECTIONS = re.compile(r"dose projections", re.I)
#: It is shown, so only a short word is taken.
_KERNEL = re.compile(r"[A-Za-z][A-Za-z0-9]{1,11}")
_MAYO_DETECTOR = {736, 64}


@dataclass(frozen=True, slots=True)
class Series:
    """What the frames of one volume have in common."""

    modality: str
    shape: tuple[int, int]
    contrast: tuple[object, ...]  # tells the echoes, image types and planes of a series apart
    uid: str = field(repr=False)
    description: str = field(repr=False)
    patient: str = field(repr=False)
    study: str = field(repr=False, compare=False)  # some converters invent one for each file
    kernel: str = field(compare=False)


@dataclass(frozen=True, slots=True)
class Frame:
    series: Series
    pixels: PixelData
    number: int
    uid: str = field(repr=False)
    acquired: tuple[float, ...]  # orders frames that share a position, or have none
    position: tuple[float, ...]
    orientation: tuple[float, ...]
    spacing: tuple[float, ...]  # between rows, columns and slices
    slope: float
    intercept: float
    is_inverted: bool


def is_dicom(start: bytes) -> bool:
    """Whether a file starts as DICOM does: with the preamble, or with a tag of group 2 or 8."""
    is_first_tag = start[:2] in (b"\2\0", b"\b\0", b"\0\b") and 0 in start[2:4]
    return is_first_tag or start[128:132] == b"DICM"


def scan_dicom(path: Path, max_gigabytes: float) -> list[Frame]:
    from pydicom import dcmread

    with reading_dicom(path):
        header = dcmread(path, defer_size=1024, force=True)
        _require_image(path, header)
        count = int(header.get("NumberOfFrames") or 1)
        check_size(path, (count, header.Rows, header.Columns), 4, max_gigabytes)
        pixels = _locate_pixels(path, header, count)
        return [_describe_frame(header, pixels, number) for number in range(count)]


def _require_image(path: Path, header: FileDataset) -> None:
    kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
    kind_name = kind.name if kind else ""
    if "PixelData" not in header:
        if not kind_name or "Image" in kind_name:
            raise damaged(path, "truncated: its pixel data are missing or incomplete")
        raise NotAnImageError("DICOM without an image, such as a report or a DICOMDIR")
    labels = f"{header.get('ImageType', '')} {header.get('SeriesDescription', '')}"
    if _PROJECTIONS.search(labels) or {header.Rows, header.Columns} == _MAYO_DETECTOR:
        raise NotAnImageError(PROJECTIONS)
    if header.get("Modality") not in _MODALITIES:
        raise NotAnImageError("DICOM that is neither CT nor MR")
    if _SCOUT.search(labels):
        raise NotAnImageError("a scout")
    if header.Modality == "MR" and _PHASE.search(str(header.get("ImageType"))):
        raise NotAnImageError("an MR phase image")
    is_screenshot = "Secondary Capture" in kind_name and "ImagePositionPatient" not in header
    is_grey = str(header.get("PhotometricInterpretation")).startswith("MONOCHROME")
    if is_screenshot or not is_grey or _REPORT.search(labels):
        raise NotAnImageError("a dose report or screenshot")


def _locate_pixels(path: Path, header: FileDataset, count: int) -> PixelData:
    from pydicom import uid
    from pydicom.pixels import as_pixel_options, get_decoder

    syntax = header.file_meta.get("TransferSyntaxUID")
    if not syntax:
        is_implicit, is_little_endian = header.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little_endian else uid.ExplicitVRBigEndian
        syntax = uid.ImplicitVRLittleEndian if is_implicit else explicit
    try:  # now, and not in training
        get_decoder(syntax)
    except NotImplementedError:
        raise NotAnImageError("a compression that is not read; export it uncompressed") from None
    element: Any = header.get_item("PixelData", keep_deferred=True)
    if syntax.is_compressed:
        check_length(path, path.stat().st_size, element.value_tell + 8 * count)
    else:
        needed = count * header.Rows * header.Columns * header.BitsAllocated // 8
        check_length(path, element.length, needed)
        if not syntax.is_deflated:
            check_length(path, path.stat().st_size, element.value_tell + needed)
    options = as_pixel_options(header, pixel_keyword="PixelData", pixel_vr=element.VR or "OW")
    return PixelData(path, element.value_tell, str(syntax), options)


def _describe_frame(header: Dataset, pixels: PixelData, number: int) -> Frame:
    from pydicom.multival import MultiValue

    # A multi-frame file keeps in functional groups what others keep at the top level.
    groups = list(header.get("SharedFunctionalGroupsSequence") or [])
    if per_frame := header.get("PerFrameFunctionalGroupsSequence"):
        groups.insert(0, per_frame[number])

    def numbers(keyword: str, macro: str = "") -> tuple[float, ...]:
        items = [item for group in groups if macro for item in group.get(macro) or []]
        for source in (*items, header):
            if (value := source.get(keyword)) not in (None, ""):
                return tuple(map(float, value if isinstance(value, MultiValue) else [value]))
        return ()

    orientation = numbers("ImageOrientationPatient", "PlaneOrientationSequence")
    thickness = numbers("SliceThickness", "PixelMeasuresSequence")
    patient = str(header.get("PatientID") or "").strip()
    kernel = _KERNEL.search(str(header.get("ConvolutionKernel") or ""))
    series = Series(
        modality=_MODALITIES[header.Modality],
        shape=(header.Rows, header.Columns),
        contrast=(
            tuple(round(cosine, 2) for cosine in orientation),
            numbers("EchoNumbers"),
            numbers("EffectiveEchoTime", "MREchoSequence") or numbers("EchoTime"),
            str(header.get("ImageType")) if header.Modality == "MR" else "",
        ),
        uid=str(header.get("SeriesInstanceUID") or header.get("StudyInstanceUID") or ""),
        description=str(header.get("SeriesDescription") or ""),
        patient="" if _PLACEHOLDER_ID.fullmatch(patient) else patient,
        study=str(header.get("StudyInstanceUID") or ""),
        kernel=kernel[0] if kernel else "",
    )
    return Frame(
        series=series,
        pixels=pixels,
        number=number,
        uid=str(header.get("SOPInstanceUID") or pixels.path),
        acquired=(*numbers("InstanceNumber"), number),
        position=numbers("ImagePositionPatient", "PlanePositionSequence"),
        orientation=orientation,
        spacing=(*(numbers("PixelSpacing", "PixelMeasuresSequence") or (1, 1)), *thickness, 1)[:3],
        slope=(*numbers("RescaleSlope", "PixelValueTransformationSequence"), 1)[0] or 1,
        intercept=(*numbers("RescaleIntercept", "PixelValueTransformationSequence"), 0)[0],
        is_inverted=header.PhotometricInterpretation == "MONOCHROME1",
    )
