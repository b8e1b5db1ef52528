"""Each export returns to its source's units, and its own tools accept it."""

import json
import shutil
import subprocess
from argparse import Namespace

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile

from lpn_pipeline.datasets.catalogue import open_dataset
from tests.formats import layouts

pytestmark = pytest.mark.usefixtures("no_figures")

HOUNSFIELD = layouts.hounsfield(4, (32, 40))
DEPTHS = [0, 3, 6, 10]  # uneven, so that no affine holds them
CT = "problem=ct_low_dose problem.angles=40 problem.bins=64 problem.noise_std=0.1"


def reconstructed(run, root, keys):
    return run(f"reconstruct dataset=folder dataset.root={root} iterations=8 {keys}").folder


def series_in(folder):
    return [pydicom.dcmread(path) for path in sorted(folder.glob("dicom/*/*.dcm"))]


def rescaled(series):
    if series[0].Modality == "MR":
        (mapping,) = series[0].RealWorldValueMappingSequence
        return mapping.RealWorldValueSlope * np.stack([one.pixel_array for one in series])
    return np.stack([pydicom.pixels.apply_modality_lut(one.pixel_array, one) for one in series])


def validator_errors(folder):
    if not shutil.which("dciodvfy"):
        pytest.skip("needs dciodvfy, of Debian's dicom3tools")
    paths = sorted(folder.glob("dicom/*/*.dcm"))
    assert paths
    checks = [["dciodvfy", path] for path in paths] + [["dcentvfy", *paths]]
    said = "".join(subprocess.run(check, capture_output=True, text=True).stderr for check in checks)
    assert "CTImage" in said or "MRImage" in said
    return [line for line in said.splitlines() if line.startswith("Error")]


@pytest.fixture
def ct(run, tmp_path):
    tags = {"PatientName": "Zoë^Jane", "SpecificCharacterSet": "ISO_IR 100", "PatientID": "7"}
    tags |= {"StudyInstanceUID": "1.2.3", "FrameOfReferenceUID": "1.2.4", "PixelSpacing": [0.5, 2]}
    for z, values in zip(DEPTHS, HOUNSFIELD, strict=True):
        image = layouts.dicom_image((values + 1024).astype(np.uint16), z=z, **tags)
        with pydicom.config.disable_value_validation():
            image.PatientBirthDate, image.PatientSex = "REMOVED", "X"
        layouts.save_dicom(tmp_path / "scan" / f"{z}.dcm", image)
    return reconstructed(run, tmp_path / "scan", f"{CT} slices=[0,1,3] export=[nifti,tiff,dicom]")


def test_ct_is_exported_in_hounsfield_units(ct):
    stack, expected = np.load(ct / "reconstruction.npy"), HOUNSFIELD[[0, 1, 3]]
    assert np.abs(stack - (expected + 1000) / 2000).mean() < 0.02
    nifti = nibabel.load(ct / "nifti/volume_000.nii.gz").get_fdata().transpose(2, 0, 1)
    assert (nifti[2] == -1000).all()
    tiff = tifffile.imread(ct / "tiff/volume_000.tif")
    for exported in (nifti[[0, 1, 3]], tiff, rescaled(series_in(ct))):
        np.testing.assert_allclose(exported, 2000 * stack - 1000, atol=0.501)


def test_a_dicom_series_is_derived_from_its_source_and_lies_on_it(ct, tmp_path):
    series = series_in(ct)
    assert len({one.SOPInstanceUID for one in series}) == 3
    for one, z in zip(series, (0, 3, 10), strict=True):
        source = pydicom.dcmread(tmp_path / "scan" / f"{z}.dcm")
        for key in (
            *("PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID"),
            *("PixelSpacing", "ImagePositionPatient", "ImageOrientationPatient"),
        ):
            assert one[key].value == source[key].value
        assert one.SeriesInstanceUID == series[0].SeriesInstanceUID != source.SeriesInstanceUID
        assert one.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
        assert one.ImageType[0] == "DERIVED" and "RESEARCH" in one.SeriesDescription
    assert not validator_errors(ct)


def test_dicom_from_nifti_reads_back_in_the_same_place(run, tmp_path):
    affine = np.array([[0, -0.5, 0, 90], [-0.4, 0, 1.8, -20], [0.3, 0, 2.4, 7], [0, 0, 0, 1]])
    nibabel.Nifti1Image(HOUNSFIELD[:2].transpose(1, 2, 0), affine).to_filename(tmp_path / "a.nii")
    folder = reconstructed(run, tmp_path / "a.nii", f"{CT} slices=all export=dicom")
    again = open_dataset("folder", folder / "dicom").split("all")
    np.testing.assert_allclose(again.volume(0).affine, affine, atol=1e-5)
    stack = np.load(folder / "reconstruction.npy").clip(0, 1)
    np.testing.assert_allclose(np.stack(again), stack, atol=3e-4)
    assert not validator_errors(folder)


@pytest.mark.parametrize("method", ["text", "code", "none"])
def test_an_mr_series_has_no_rescale_and_stays_marked_as_deidentified(run, tmp_path, method):
    code = pydicom.Dataset()
    code.CodeValue, code.CodingSchemeDesignator, code.CodeMeaning = "113100", "DCM", "Basic"
    tags = {
        "text": {"DeidentificationMethod": ["By a script", "Dates shifted"]},
        "code": {"DeidentificationMethodCodeSequence": [code]},
        "none": {},
    }[method] | {"PatientIdentityRemoved": "YES"}
    stored = np.uint16(HOUNSFIELD[0] + 1000)
    image = layouts.dicom_image(stored, Modality="MR", RescaleIntercept=0, **tags)
    path = layouts.save_dicom(tmp_path / "a.dcm", image)
    folder = reconstructed(run, path, "problem=mri_r2 algorithm=classical export=dicom")
    (one,) = series_in(folder)
    assert "RescaleSlope" not in one and one.WindowWidth == pytest.approx(stored.max(), rel=0.2)
    assert one.pixel_array.mean() == pytest.approx(stored.mean(), rel=0.1)
    assert all(one[key].value == image[key].value for key in tags)
    assert not validator_errors(folder)


@pytest.mark.parametrize("form", ["dicom", "nifti"])
def test_a_mark_on_the_patients_left_stays_there(run, tmp_path, form):
    values = HOUNSFIELD[:2].copy()
    values[1, 8:11, 25:28] = 1000
    # Rows run to the feet and columns to the right, so the mark is at LPS (7.4, 3, -9.5).
    tags = {"ImageOrientationPatient": [-1, 0, 0, 0, 0, -1], "PixelSpacing": [0.5, 0.1]}
    for n, image in enumerate(values if form == "dicom" else []):
        place = {"ImagePositionPatient": [10, 6 - 3 * n, -5]}
        stored = layouts.dicom_image(np.uint16(image + 1024), **tags, **place)
        layouts.save_dicom(tmp_path / f"{n}.dcm", stored)
    if form == "nifti":
        affine = np.array([[0, 0.1, 0, -10], [0, 0, 3, -6], [-0.5, 0, 0, -5], [0, 0, 0, 1]])
        nibabel.Nifti1Image(values.transpose(1, 2, 0), affine).to_filename(tmp_path / "a.nii")
    keys = f"{CT} algorithm=classical slices=all export=[nifti,dicom]"
    folder = reconstructed(run, tmp_path, keys)

    nifti = nibabel.load(folder / "nifti/volume_000.nii.gz")
    voxel = np.argwhere(nifti.get_fdata() > 600).mean(0)
    assert nifti.affine @ [*voxel, 1] == pytest.approx([-7.4, -3, -9.5, 1], abs=0.1)
    (marked,) = (one for one in series_in(folder) if one.pixel_array.max() > 600)
    row, column = np.argwhere(marked.pixel_array > 600).mean(0) * np.float64(marked.PixelSpacing)
    directions = np.reshape(marked.ImageOrientationPatient, (2, 3))
    place = np.float64(marked.ImagePositionPatient) + [column, row] @ directions
    assert place == pytest.approx([7.4, 3, -9.5], abs=0.1)
    sizes = json.loads((folder / "metrics.json").read_text())["voxel_mm"]
    assert sizes == pytest.approx([3, 0.5, 0.1])


@pytest.mark.parametrize("crop", [(32, 32), (40, 32)])
def test_a_submission_scores_in_fastmris_own_evaluation_as_the_run_says(run, tmp_path, crop):
    evaluate = pytest.importorskip("fastmri.evaluate")
    _, target = layouts.write_fastmri(tmp_path / "val" / "file1.h5", crop=crop)
    keys = "problem=mri_r2 slices=all export=[fastmri,dicom] fastmri_scores=true"
    folder = reconstructed(run, tmp_path / "val", keys)
    paths = {"target_path": tmp_path / "val", "predictions_path": folder / "submission"}
    arguments = Namespace(acquisition=None, acceleration=None, **paths)
    theirs = evaluate.evaluate(arguments, "reconstruction_rss").means()
    ours = json.loads((folder / "metrics.json").read_text())
    assert theirs["PSNR"] > 20
    for name in ("psnr", "ssim", "nmse"):
        assert ours[f"fastmri_{name}"] == pytest.approx(theirs[name.upper()], rel=1e-4)

    expected = np.load(folder / "reconstruction.npy") * np.percentile(target, 99)
    np.testing.assert_allclose(rescaled(series_in(folder)), expected, atol=2e-5 * expected.max())
    assert "PIXEL SIZE UNKNOWN" in series_in(folder)[0].SeriesDescription
    assert not validator_errors(folder)
