"""A volume as a derived DICOM series, marked as for research.

A series from DICOM stays with its patient and study, so that a viewer files it with its source.
"""

import warnings
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import DataElement, Dataset, FileMetaDataset, config, dcmread, uid
from pydicom.valuerep import format_number_as_ds

from lpn_pipeline import __version__
from lpn_pipeline.files import atomic_path
from lpn_pipeline.reporting.origin import DicomFrame, Origin
from lpn_pipeline.reporting.volumes import OutputVolume, dicom_name

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
#: An axial plane whose rows run to the back and whose columns run to the left, in LPS.
_UNIT_VOXELS = np.eye(4)[[1, 0, 2, 3]]
_LARGEST = np.iinfo(np.int16).max
#: A DICOM source keeps its own whole numbers, if they give at least so many levels of grey.
_FEWEST_LEVELS = 255

#: The standard wants each of these, if only as empty. A DICOM source lends its own values.
_INHERITED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
    *("PositionReferenceIndicator", "SliceThickness"),
)
_METHODS = {"DeidentificationMethod", "DeidentificationMethodCodeSequence"}
_OPTIONAL = (
    *("IssuerOfPatientID", "StudyDescription", "LossyImageCompression"),
    *("PatientIdentityRemoved", *_METHODS, "LongitudinalTemporalInformationModified"),
)
_OF_CT, _OF_MRI = ("KVP", "AcquisitionNumber"), ("RepetitionTime", "EchoTime", "EchoTrainLength")


def write_series(folder: Path, volume: OutputVolume) -> None:
    """Write one file for each reconstructed slice, in signed 16 bits."""
    origin = volume.origins(next(iter(volume.indices.values())))
    series = _series(volume, origin)
    slope = _add_scale(series, volume, origin)
    for page, index in sorted(volume.indices.items()):
        image = Dataset()
        image.update(series)
        image.SOPInstanceUID, image.InstanceNumber = uid.generate_uid(None), page + 1
        _place(image, volume, page // volume.frames, volume.origins(index).dicom)
        if volume.frames > 1:
            _place_in_time(image, volume, page % volume.frames)
        stored = np.rint(volume.image(page) / slope)
        image.PixelData = stored.clip(-_LARGEST, _LARGEST).astype("<i2").tobytes()
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        with atomic_path(folder / dicom_name(page)) as partial:
            image.save_as(partial, enforce_file_format=True)


def _series(volume: OutputVolume, origin: Origin) -> Dataset:
    series, now, is_ct = Dataset(), datetime.now(), origin.modality == "ct"
    series.SpecificCharacterSet = "ISO_IR 192"
    series.SOPClassUID = uid.CTImageStorage if is_ct else uid.MRImageStorage
    series.Modality = "CT" if is_ct else "MR"
    series.ImageType = ["DERIVED", "SECONDARY", "AXIAL" if is_ct else "OTHER"]
    series.SeriesInstanceUID, series.SeriesNumber = uid.generate_uid(None), 9000
    unknown = "ORIENTATION" if volume.voxel_mm else "PIXEL SIZE"
    unmeasured = f", {unknown} UNKNOWN" if volume.affine is None else ""
    series.SeriesDescription = f"RESEARCH ONLY{unmeasured}: lpn-pipeline"
    series.ImageComments = "For research only. Not for diagnosis."
    series.DerivationDescription = "Iterative reconstruction by lpn-pipeline"
    series.Manufacturer, series.SoftwareVersions = "lpn-pipeline", __version__
    series.SeriesDate, series.SeriesTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    series.Laterality = None
    series.Rows, series.Columns = volume.shape
    series.SamplesPerPixel, series.PhotometricInterpretation = 1, "MONOCHROME2"
    series.BitsAllocated = series.BitsStored = 16
    series.HighBit, series.PixelRepresentation = 15, 1
    if not is_ct:
        series.ScanningSequence, series.SequenceVariant = "RM", "NONE"  # research mode
        series.ScanOptions = series.MRAcquisitionType = None

    inherited: dict[str, Any] = dict.fromkeys(_INHERITED + (_OF_CT if is_ct else _OF_MRI))
    for keyword in "StudyInstanceUID", "FrameOfReferenceUID":
        inherited[keyword] = uid.generate_uid(None)
    if origin.dicom:
        inherited |= _valid_values(origin.dicom.path, [*inherited, *_OPTIONAL])
    elif volume.voxel_mm:
        inherited["SliceThickness"] = _decimals(volume.voxel_mm[0])
    if inherited.get("PatientIdentityRemoved") == "YES" and not _METHODS & inherited.keys():
        inherited["DeidentificationMethod"] = "Not stated by the source"  # but required
    if inherited["PatientSex"] not in ("M", "F", "O"):
        inherited["PatientSex"] = None
    for keyword, value in inherited.items():
        setattr(series, keyword, value)
    return series


def _add_scale(series: Dataset, volume: OutputVolume, origin: Origin) -> float:
    """State the value of one stored step, which is returned, and the window to show."""
    slope, (low, high) = 1.0, origin.window
    if not origin.in_hounsfield_units:
        low, high = 0, max(float(np.abs(volume.image(n)).max()) for n in volume.indices) or 1.0
        is_in_whole_numbers = origin.dicom and _FEWEST_LEVELS <= high <= _LARGEST
        slope = 1.0 if is_in_whole_numbers else float(_decimals(high / _LARGEST)[0])
    if origin.modality == "ct":
        series.RescaleSlope, series.RescaleIntercept = _decimals(slope, 0)
        series.RescaleType = "HU" if origin.in_hounsfield_units else "US"
        series.VOILUTFunction = "LINEAR_EXACT"  # the default allows no window narrower than 1
    else:
        # An MR image has no rescale (PS3.3, A.4), so a viewer's window is in stored values.
        series.RealWorldValueMappingSequence = [_real_world_mapping(slope)]
        low, high = low / slope, high / slope
    series.WindowCenter, series.WindowWidth = _decimals((low + high) / 2, high - low)
    return slope


def _real_world_mapping(slope: float) -> Dataset:
    unit, mapping = Dataset(), Dataset()
    unit.CodeValue, unit.CodingSchemeDesignator = "[arb'U]", "UCUM"
    unit.CodeMeaning = "arbitrary unit"
    mapping.LUTLabel, mapping.LUTExplanation = "SOURCE", "Intensity in the units of the source"
    mapping.MeasurementUnitsCodeSequence = [unit]
    mapping.add_new("RealWorldValueFirstValueMapped", "SS", -_LARGEST)
    mapping.add_new("RealWorldValueLastValueMapped", "SS", _LARGEST)
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, 0.0
    return mapping


def _place(image: Dataset, volume: OutputVolume, position: int, frame: DicomFrame | None) -> None:
    if volume.affine is None:
        depth, row, column = volume.voxel_mm or (1, 1, 1)
        affine = _UNIT_VOXELS @ np.diag([row, column, depth, 1])
    else:
        affine = _RAS_TO_LPS @ volume.affine
    down, right = affine[:3, :2].T
    spacing = np.linalg.norm([down, right], axis=1)
    corner = frame.position if frame and frame.position else (affine @ (0, 0, position, 1))[:3]
    image.PixelSpacing = _decimals(*spacing)
    image.ImageOrientationPatient = _decimals(*right / spacing[1], *down / spacing[0])
    image.ImagePositionPatient = _decimals(*corner)
    if frame:
        image.SourceImageSequence = list(_references(frame))


def _place_in_time(image: Dataset, volume: OutputVolume, frame: int) -> None:
    image.TemporalPositionIdentifier, image.NumberOfTemporalPositions = frame + 1, volume.frames
    if volume.frame_seconds:
        image.TemporalResolution = _decimals(1000 * volume.frame_seconds)


def _references(frame: DicomFrame) -> Iterator[Dataset]:
    known = _valid_values(frame.path, ["SOPClassUID", "SOPInstanceUID", "NumberOfFrames"])
    if {"SOPClassUID", "SOPInstanceUID"} <= known.keys():
        reference = Dataset()
        reference.ReferencedSOPClassUID = known["SOPClassUID"]
        reference.ReferencedSOPInstanceUID = known["SOPInstanceUID"]
        if known.get("NumberOfFrames", 1) > 1:
            reference.ReferencedFrameNumber = frame.number + 1
        yield reference


def _valid_values(path: Path, keywords: list[str]) -> dict[str, Any]:
    """The header's values that the standard allows, read quietly: pydicom would quote the rest."""
    values: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore"), config.disable_value_validation():
        header = dcmread(path, stop_before_pixels=True, force=True, specific_tags=keywords)
        for keyword in filter(header.__contains__, keywords):
            try:
                element = header[keyword]
                if element.VR == "SQ":
                    values[keyword] = [_code(item) for item in element.value]
                elif element.VM == 1 or (element.VM and keyword in _METHODS):
                    texts = list(map(str, element.value if element.VM > 1 else [element.value]))
                    DataElement(keyword, element.VR, texts, validation_mode=config.RAISE)
                    values[keyword] = element.value if element.VR == "IS" else "\\".join(texts)
            except (AttributeError, ValueError, OverflowError):
                continue
    return values


def _code(item: Dataset) -> Dataset:
    """A coded entry, without anything else that the source keeps in it."""
    code = Dataset()
    for keyword in "CodeValue", "CodingSchemeDesignator", "CodeMeaning":
        setattr(code, keyword, getattr(item, keyword))
    return code


def _decimals(*numbers: float) -> list[str]:
    return [format_number_as_ds(float(number)) for number in numbers]
