import logging
import shutil

import gdcm
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.data import get_testdata_file

from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.errors import InputError
from tests.formats.layouts import dicom_image, hounsfield, save_dicom, write_series

HOUNSFIELD = hounsfield(5, (48, 40))
EXPECTED = (HOUNSFIELD + 1000) / 2000
STORED = (HOUNSFIELD + 1024).astype(np.uint16)


def read_all(root):
    return np.stack(open_dataset("folder", root).split("all"))


def item(**tags):
    dataset = pydicom.Dataset()
    dataset.update(tags)
    return [dataset]


def transcode(path, syntax):
    if syntax == uid.JPEGLosslessSV1:  # which pydicom cannot encode
        reader, change = gdcm.ImageReader(), gdcm.ImageChangeTransferSyntax()
        reader.SetFileName(str(path))
        assert reader.Read()
        change.SetTransferSyntax(gdcm.TransferSyntax(gdcm.TransferSyntax.JPEGLosslessProcess14_1))
        change.SetInput(reader.GetImage())
        assert change.Change()
        writer = gdcm.ImageWriter()
        writer.SetFileName(str(path))
        writer.SetFile(reader.GetFile())
        writer.SetImage(change.GetOutput())
        assert writer.Write()
        return
    image = pydicom.dcmread(path)
    if syntax.is_compressed:
        image.compress(syntax)
    else:
        if not syntax.is_little_endian:
            image.PixelData = image.pixel_array.byteswap().tobytes()
        image.file_meta.TransferSyntaxUID = syntax
    save_dicom(path, image)


SYNTAXES = [
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.DeflatedExplicitVRLittleEndian,
    uid.RLELossless,
    uid.JPEG2000Lossless,
    uid.JPEGLSLossless,
    uid.JPEGLosslessSV1,
]
every_syntax = pytest.mark.parametrize("syntax", SYNTAXES, ids=lambda syntax: syntax.keyword)


@every_syntax
def test_a_series_is_the_same_in_every_syntax_with_shuffled_names_and_strays(tmp_path, syntax):
    for path, name in zip(write_series(tmp_path, HOUNSFIELD), "daebc", strict=True):
        transcode(path, syntax)
        assert pydicom.dcmread(path).file_meta.TransferSyntaxUID == syntax
        path.rename(tmp_path / name)
    for stray in ("LICENSE", ".DS_Store", "._a", "notes.txt"):
        (tmp_path / stray).write_text("not an image")
    shutil.copy(get_testdata_file("DICOMDIR", download=False), tmp_path)
    shutil.copy(tmp_path / "a", tmp_path / "a (copy)")
    save_dicom(tmp_path / "s", dicom_image(STORED[0], ImageType=["ORIGINAL", "", "LOCALIZER"]))
    save_dicom(tmp_path / "r", dicom_image(STORED[0], SeriesDescription="Dose Report"))

    np.testing.assert_allclose(read_all(tmp_path), EXPECTED, atol=1e-6)
    summary = open_dataset("folder", tmp_path).summary
    for reason in ("a scout", "dose report", "DICOMDIR", "a copy", "2 files (not DICOM"):
        assert reason in summary


@every_syntax
def test_a_half_copied_file_is_skipped_in_a_folder_and_refused_alone(tmp_path, syntax, caplog):
    broken = write_series(tmp_path, HOUNSFIELD)[2]
    transcode(broken, syntax)
    whole = broken.read_bytes()
    for length in (0, 140, len(whole) // 2, len(whole) - 30):
        broken.write_bytes(whole[:length])
        caplog.clear()
        np.testing.assert_allclose(read_all(tmp_path), EXPECTED[[0, 1, 3, 4]], atol=1e-6)
        assert [broken.name in record.message for record in caplog.records] == [True]
        with pytest.raises(InputError, match=f"{broken.name} is damaged"):
            open_dataset("folder", broken)


@pytest.mark.parametrize("syntax", SYNTAXES[-3:], ids=lambda syntax: syntax.keyword)
def test_pixels_that_do_not_decode_are_an_input_error(tmp_path, syntax):
    path = write_series(tmp_path, HOUNSFIELD[:1])[0]
    transcode(path, syntax)
    image = pydicom.dcmread(path)
    frame = next(pydicom.encaps.generate_frames(image.PixelData))
    image.PixelData = pydicom.encaps.encapsulate([frame[:2] + bytes(len(frame) - 2)])
    save_dicom(path, image)
    with pytest.raises(InputError, match=f"{path.name} is damaged"):
        read_all(path)


@pytest.mark.parametrize("offset", [0, 4, 5])  # the marker, the precision and the height
def test_a_malformed_jpeg_header_never_reaches_gdcm(tmp_path, offset):
    path = write_series(tmp_path, HOUNSFIELD[:1])[0]
    transcode(path, uid.JPEGLosslessSV1)
    content = bytearray(path.read_bytes())
    content[content.index(b"\xff\xc3") + offset] = 200
    path.write_bytes(content)
    with pytest.raises(InputError, match="JPEG header is malformed"):
        read_all(path)


@pytest.mark.parametrize("implicit_vr", [True, False])
def test_the_preamble_and_file_meta_may_be_missing(tmp_path, implicit_vr):
    image = dicom_image(STORED[0])
    del image.file_meta
    image.save_as(tmp_path / "bare", implicit_vr=implicit_vr)
    np.testing.assert_allclose(read_all(tmp_path), EXPECTED[:1], atol=1e-6)


def test_each_file_has_its_own_rescale_and_padding_is_air(tmp_path):
    for n, (slope, padding) in enumerate([(1, -2048), (0.5, -3024)]):
        values = np.where(HOUNSFIELD[n] == -1000, padding, HOUNSFIELD[n])
        stored = ((values - 100) / slope).astype(np.int16)
        image = dicom_image(stored, z=n, RescaleSlope=slope, RescaleIntercept=100)
        save_dicom(tmp_path / f"{n}.DCM", image)
    np.testing.assert_allclose(read_all(tmp_path), EXPECTED[:2], atol=1e-6)


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.RLELossless])
def test_multi_frame_files_keep_geometry_and_rescale_in_functional_groups(tmp_path, syntax):
    order = [3, 0, 4, 1, 2]
    image = dicom_image(np.stack([STORED[n] + n for n in order]))
    for keyword in ("RescaleIntercept", "ImagePositionPatient", "ImageOrientationPatient"):
        delattr(image, keyword)
    orientation = item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])
    image.SharedFunctionalGroupsSequence = item(PlaneOrientationSequence=orientation)
    image.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, n]),
            PixelValueTransformationSequence=item(RescaleIntercept=-1024 - n, RescaleSlope=1),
        )[0]
        for n in order
    ]
    transcode(save_dicom(tmp_path / "enhanced", image), syntax)
    np.testing.assert_allclose(read_all(tmp_path), EXPECTED, atol=1e-6)


def test_oblique_slices_are_ordered_along_their_normal_with_a_ras_affine(tmp_path):
    along_row, down_column = np.array([0, 0.6, 0.8]), np.array([0, 0.8, -0.6])
    origin, step = np.array([10, 20, 30]), np.array([-2, 0, 0])  # along_row × down_column is −x
    for n in range(5):
        image = dicom_image(STORED[n], InstanceNumber=9 - n, SliceLocation=-n)
        image.ImageOrientationPatient = [*along_row, *down_column]
        image.ImagePositionPatient = (origin + n * step).tolist()
        image.PixelSpacing = [0.5, 0.25]
        save_dicom(tmp_path / f"{9 - n}", image)
    slices = open_dataset("folder", tmp_path).split("all")
    np.testing.assert_allclose(np.stack(slices), EXPECTED, atol=1e-6)
    lps = origin + 7 * 0.5 * down_column + 11 * 0.25 * along_row + 3 * step
    np.testing.assert_allclose(slices.volume(3).affine @ [7, 11, 3, 1], [*lps * [-1, -1, 1], 1])


@pytest.mark.parametrize("tag", ["EchoNumbers", "AcquisitionNumber", "series"])
def test_echoes_repeats_and_series_in_one_folder_are_separate_volumes(tmp_path, tag):
    for number in (1, 2):
        write_series(tmp_path, HOUNSFIELD, f"{{}}-{number}", **{tag: str(number)})
    slices = open_dataset("folder", tmp_path).split("all")
    assert [slices.volume(n).position for n in range(len(slices))] == 2 * [0, 1, 2, 3, 4]
    assert slices.volume(0).name != slices.volume(5).name


def test_monochrome1_is_inverted_for_mr_but_hounsfield_units_are_not(tmp_path):
    signal = STORED[0] - STORED[0].min()
    inverted = {"PhotometricInterpretation": "MONOCHROME1"}
    mr = dicom_image(4095 - signal, Modality="MR", RescaleIntercept=0, **inverted)
    expected = np.clip(signal / np.percentile(signal, 99), 0, 1)
    np.testing.assert_allclose(read_all(save_dicom(tmp_path / "mr", mr))[0], expected, atol=1e-6)
    ct = save_dicom(tmp_path / "ct", dicom_image(STORED[0], **inverted))
    np.testing.assert_allclose(read_all(ct), EXPECTED[:1], atol=1e-6)


@pytest.mark.filterwarnings("ignore:Invalid value")
def test_nothing_from_a_header_is_shown(tmp_path, caplog):
    secrets = {"PatientName": "Secret^Name", "PatientID": "Secret1", "StudyInstanceUID": "Secret"}
    paths = write_series(tmp_path, HOUNSFIELD, SeriesDescription="Secret", **secrets)
    paths[0].write_bytes(paths[0].read_bytes().replace(b"0.7\\0.7 ", b"Secret  "))
    caplog.clear()
    with caplog.at_level(logging.DEBUG):
        dataset = open_dataset("folder", tmp_path)
    assert paths[0].name in caplog.text
    assert "Secret" not in f"{caplog.text} {dataset} {dataset.split('all').volume(0)}"


def test_a_mixed_folder_keeps_one_modality(tmp_path):
    write_series(tmp_path / "a", HOUNSFIELD)
    write_series(tmp_path / "b", HOUNSFIELD[:2], Modality="MR")
    dataset = open_dataset("folder", tmp_path)
    assert (dataset.modality, len(dataset.split("all"))) == ("ct", 5)
    assert "2 files (not ct; dataset.modality" in dataset.summary
    assert len(open_dataset("folder", tmp_path, modality="mri").split("all")) == 2


@pytest.mark.parametrize("suffix", ["RLE", "bigendian", "implicit", "jp2klossless", "padded"])
def test_pydicoms_own_encodings_of_one_image_agree(suffix):
    plain = pydicom.dcmread(get_testdata_file("MR_small.dcm", download=False)).pixel_array
    image = read_all(get_testdata_file(f"MR_small_{suffix}.dcm", download=False))[0]
    np.testing.assert_allclose(image, np.clip(plain / np.percentile(plain, 99), 0, 1), atol=1e-6)


def test_twelve_bit_jpeg_is_read_without_complaint(tmp_path, capfd):
    image = pydicom.dcmread(get_testdata_file("JPGExtended.dcm", download=False))
    assert (image.file_meta.TransferSyntaxUID, image.BitsStored) == (uid.JPEGExtended12Bit, 12)
    image.Modality, image.SOPClassUID = "CT", uid.CTImageStorage
    save_dicom(tmp_path / "lossy.dcm", image)
    (values,) = 2000 * read_all(tmp_path) - 1000
    # The values that pydicom's own tests expect.
    assert [values[420, 140], values[230, 120]] == pytest.approx([244, 95], abs=1e-3)
    assert not capfd.readouterr().err


def test_an_unknown_compression_is_not_called_damage(tmp_path):
    (path,) = write_series(tmp_path, HOUNSFIELD[:1])
    transcode(path, uid.JPEG2000Lossless)
    image = pydicom.dcmread(path)
    image.file_meta.TransferSyntaxUID = uid.MPEG4HP41
    save_dicom(path, image)
    with pytest.raises(InputError, match="export it uncompressed"):
        read_all(tmp_path)
