import gzip
import pickle
import shutil

import nibabel
import numpy as np
import pytest

from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.datasets.slices import select_slices
from lpn_pipeline.errors import InputError
from tests.formats import layouts
from tests.formats.layouts import hounsfield, phantom, write_fastmri, write_mayo, write_series

SPLITS = ("train", "val", "test")


def sizes(dataset, splits=SPLITS):
    return [len(dataset.split(name)) for name in splits]


def names(slices):
    return {slices.volume(index).name for index in range(len(slices))}


def windowed(values):
    return np.clip((values + 1000) / 2000, 0, 1)


def by_percentile(values):
    return np.clip(values / np.percentile(values, 99), 0, 1)


def save_nifti(path, slices, affine=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    affine = np.eye(4) if affine is None else affine
    nibabel.Nifti1Image(np.moveaxis(slices, 0, 2), affine).to_filename(path)
    return path


@pytest.mark.parametrize(("modality", "shape"), [(None, (512, 512)), ("mri", (300, 484))])
def test_samples(modality, shape):
    dataset = open_dataset("sample", modality=modality)
    assert dataset.modality == (modality or "ct")
    assert all(sizes(dataset, ("train", "test", "all", "auto")))
    image = dataset.split("auto")[0]
    assert (image.shape, image.dtype, image.min(), image.max()) == (shape, np.float32, 0, 1)


def test_mayo_serves_full_dose_with_the_folder_as_the_patient(tmp_path):
    clean = write_mayo(tmp_path / "3mm B30")
    dataset = open_dataset("mayo", tmp_path)
    slices = pickle.loads(pickle.dumps(dataset.split("all")))
    np.testing.assert_allclose(list(slices), windowed(np.concatenate([*clean.values()])), atol=1e-6)
    assert sizes(dataset) == [3, 3, 3]
    assert names(dataset.split("auto")) == names(dataset.split("test"))
    assert "9 files (low dose" in dataset.summary
    assert slices.kspace(0) is None


def test_tcia_layout_skips_low_dose_and_projections(tmp_path):
    for patient in ("C002", "L004"):
        for series, values in {
            "Full Dose Images": hounsfield(),
            "Low Dose Images": hounsfield(seed=1),
            "": hounsfield(1, (736, 64)),
        }.items():
            folder = tmp_path / patient / "study" / f"series {len(series)}"
            write_series(folder, values, PatientID=patient, SeriesDescription=series)
    dataset = open_dataset("mayo", tmp_path)
    assert sizes(dataset) == [3, 3, 0]
    np.testing.assert_allclose(list(dataset.split("train")), windowed(hounsfield()), atol=1e-6)
    assert "2 files (CT projections)" in dataset.summary


def test_mayo_takes_one_reconstruction_of_each_patient_and_says_which(tmp_path):
    for folder, kernel, thickness in [
        ("L067/full_3mm", "B30f", 3),
        ("L067/full_1mm", "B30f", 1),
        ("L067/full_3mm_sharp", "D45f", 3),
        ("L096/full_1mm", "B30f", 1),
        ("L096/full_1mm_sharp", "D45f", 1),
    ]:
        tags = {"ConvolutionKernel": kernel, "SliceThickness": thickness}
        write_series(tmp_path / folder, hounsfield(2), **tags)
    summary = open_dataset("mayo", tmp_path).summary
    took = "Took full dose, kernel B30f, 3 mm (1 series); full dose, kernel B30f, 1 mm (1 series)."
    assert took in summary and "6 files (another kernel or thickness" in summary
    assert sizes(open_dataset("folder", tmp_path), ["all"]) == [10]


def test_mayo_opens_on_a_few_headers_of_each_series(tmp_path, monkeypatch):
    import pydicom

    values, study = hounsfield(40, (8, 8)), tmp_path / "C002" / "study"
    for number, series in enumerate(
        ["Full Dose Images", "Low Dose Images", "Low dose projections"]
    ):
        write_series(study / str(number), values, SeriesDescription=series)
    (study / "0/1-007.dcm").rename(study / "0/1-099.dcm")
    expected, read = open_dataset("folder", study / "0").split("all"), []

    def counted(path, dcmread=pydicom.dcmread, **options):
        read.append(path)
        return dcmread(path, **options)

    monkeypatch.setattr(pydicom, "dcmread", counted)
    dataset = open_dataset("mayo", tmp_path)
    slices = pickle.loads(pickle.dumps(dataset.split("all")))
    fingerprint = slices.fingerprint()
    assert len(slices) == 40 and len(read) < 15
    assert "40 files (low dose" in dataset.summary and "1 folder (CT proj" in dataset.summary
    np.testing.assert_array_equal(slices.volume(0).affine, expected.volume(0).affine)
    np.testing.assert_allclose(list(slices), windowed(values), atol=1e-6)
    assert slices.fingerprint() == fingerprint

    shutil.copy(study / "1/1-009.dcm", study / "0")
    with pytest.raises(InputError, match=r"more than one series.*dataset=folder"):
        open_dataset("mayo", tmp_path).split("all")[0]
    assert sizes(open_dataset("folder", tmp_path), ["all"]) == [39]
    (study / "0/1-009.dcm").write_bytes((study / "0/1-008.dcm").read_bytes()[:-300])
    assert "1 file (damaged" in open_dataset("mayo", tmp_path).summary


def test_flat_split_folders_are_respected_and_never_share_a_patient(tmp_path):
    for split, patient in [("train", "L067"), ("train", "L506"), ("val", "L096"), ("test", "L506")]:
        write_series(tmp_path / split, hounsfield(), f"{patient}_FD_{{}}.dcm")
    dataset = open_dataset("mayo", tmp_path)
    assert sizes(dataset) == [3, 3, 3]
    assert "Left out 1 volume" in dataset.summary
    assert sizes(open_dataset("mayo", tmp_path / "test"), ["auto"]) == [3]


def test_fangs_layout_serves_only_phantoms_in_numerical_order(tmp_path):
    images = phantom(11)
    for split in ("train", "test"):
        for kind, scale in (("Phantom", 1), ("FBP", 0.5), ("Sinogram", 99)):
            folder = tmp_path / "mayo_data_arranged_patientwise" / split / kind
            folder.mkdir(parents=True)
            for n, image in enumerate(images):
                np.save(folder / f"{kind.lower()}_{n}.npy", scale * image)
    dataset = open_dataset("mayo", tmp_path)
    assert sizes(dataset) == [11, 0, 11]
    np.testing.assert_array_equal(list(dataset.split("train")), images)


def test_fastmri_gives_targets_and_kspace_and_skips_what_has_no_target(tmp_path, caplog):
    layouts.write_fastmri_dataset(tmp_path)
    kspace, target = write_fastmri(tmp_path / "multicoil_val/file1000003.h5")
    write_fastmri(tmp_path / "singlecoil_val/file1000003.h5", kspace[:, 0])
    whole = (tmp_path / "multicoil_val/file1000003.h5").read_bytes()
    (tmp_path / "multicoil_train/half.h5").write_bytes(whole[: len(whole) // 2])
    dataset = open_dataset("fastmri", tmp_path)
    assert (dataset.modality, sizes(dataset)) == ("mri", [4, 2, 2])
    assert "half.h5 is damaged" in caplog.text
    assert "measurement=" in dataset.summary
    val = pickle.loads(pickle.dumps(dataset.split("val")))
    np.testing.assert_allclose(list(val), by_percentile(target), atol=1e-6)
    np.testing.assert_array_equal(val.kspace(1), kspace[1])
    assert val.volume(1).name == "file1000003"
    single = open_dataset("fastmri", tmp_path / "singlecoil_val").split("auto")
    np.testing.assert_array_equal(single.kspace(1), kspace[1, :1])


def test_made_splits_go_by_patient_and_not_by_place(tmp_path):
    for n in range(20):
        write_fastmri(tmp_path / "a" / f"file{n}_v2.h5", patient=f"p{n % 10}")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    first, second = (
        [names(open_dataset("fastmri", tmp_path / root).split(split)) for split in SPLITS]
        for root in "ab"
    )
    assert first == second
    assert [len(files) for files in first] == [16, 2, 2]
    assert [len({name[-4] for name in files}) for files in first] == [8, 1, 1]


@pytest.mark.parametrize(("patients", "expected"), [(1, [6, 0, 0]), (2, [6, 6, 0]), (3, [6, 6, 6])])
def test_few_patients_leave_splits_empty(tmp_path, patients, expected):
    for n in range(patients):
        for contrast in ("T1w", "T2w"):
            save_nifti(tmp_path / f"sub-{n}_{contrast}.nii", 900 * phantom())
    dataset = open_dataset("folder", tmp_path)
    assert sizes(dataset) == expected
    assert len(dataset.split("auto")) == 6 * patients


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("modality", ["ct", "mri"])
def test_nifti(tmp_path, name, modality):
    values = np.random.default_rng(0).normal(0, 600, (9, 250, 260)).astype(np.float32)
    values = values if modality == "ct" else abs(values)
    affine = np.array([[0, 2, 0, 5], [-1, 0, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1.0]])
    dataset = open_dataset("folder", save_nifti(tmp_path / name, values, affine))
    slices, order = dataset.split("auto"), [8, 0, 4, 3, 7]
    expected = windowed(values) if modality == "ct" else by_percentile(values)
    assert dataset.modality == modality
    np.testing.assert_allclose([slices[n] for n in order], expected[order], atol=1e-6)
    np.testing.assert_array_equal(slices.volume(0).affine, affine)


def test_nifti_may_be_scaled_four_dimensional_and_in_several_gzip_members(tmp_path):
    values = np.random.default_rng(0).normal(0, 600, (20, 24, 3, 2))
    image = nibabel.Nifti1Image(values, np.eye(4), dtype=np.uint8)
    whole, path = image.to_bytes(), tmp_path / "a.nii.gz"
    path.write_bytes(gzip.compress(whole[:999]) + gzip.compress(whole[999:]))
    expected = windowed(nibabel.load(path).get_fdata()).transpose(3, 2, 0, 1).reshape(6, 20, 24)
    np.testing.assert_allclose(list(open_dataset("folder", path).split("all")), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["b.nii", "b.nii.gz", "b.npy"])
def test_truncated_volumes_are_found_when_scanning(tmp_path, name, caplog):
    values, path = np.random.default_rng(0).random((4, 32, 32)), tmp_path / name
    np.save(path, values) if name.endswith("npy") else save_nifti(path, values)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=f"{name} is damaged .truncated"):
        open_dataset("folder", tmp_path)
    save_nifti(tmp_path / "a.nii", values)
    assert len(open_dataset("folder", tmp_path).split("all")) == 4
    assert name in caplog.text


def test_arrays_outside_the_unit_range_need_a_modality(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, phantom()[:, None])
    assert open_dataset("folder", path).modality is None
    for modality in (None, "ct", "mri"):
        slices = open_dataset("folder", path, modality=modality).split("auto")
        np.testing.assert_array_equal(list(slices), phantom())
    np.save(path, hounsfield())
    with pytest.raises(InputError, match=r"a\.npy.*dataset\.modality"):
        open_dataset("folder", path)
    slices = open_dataset("folder", path, modality="ct").split("auto")
    np.testing.assert_allclose(list(slices), windowed(hounsfield()), atol=1e-6)


def test_an_image_with_nans_is_skipped(tmp_path, caplog):
    np.save(tmp_path / "a.npy", np.full((8, 8), np.nan))
    np.save(tmp_path / "b.npy", phantom())
    assert len(open_dataset("folder", tmp_path).split("all")) == 3
    assert "a.npy holds NaN" in caplog.text


def test_roots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MAYO_ROOT", raising=False)
    for arguments, message in {
        ("mayo",): r"MAYO_ROOT.*aapm\.org",
        ("folder",): "needs dataset.root",
        ("folder", "absent"): "dataset.root=absent does not exist",
        ("folder", "."): "It is empty",
    }.items():
        with pytest.raises(InputError, match=message):
            open_dataset(*arguments)
    write_mayo("data/mayo", ["L067"])
    assert len(open_dataset("mayo").split("auto")) == 3
    write_mayo("elsewhere", ["L067"], slices=1)
    monkeypatch.setenv("MAYO_ROOT", "elsewhere")
    assert len(open_dataset("mayo").split("auto")) == 1


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ("all", [*range(9)]),
        (1, [4]),
        (3, [1, 4, 7]),
        (99, [*range(9)]),
        ([8, 0], [8, 0]),
        ("2:5", [2, 3, 4]),
        ("::4", [0, 4, 8]),
        ("-2:", [7, 8]),
        ("7:99", [7, 8]),
    ],
)
def test_select_slices(selection, expected):
    assert select_slices(9, selection) == expected


@pytest.mark.parametrize(
    "selection", [0, -1, 1.5, True, None, "some", [], [9], [-1], [0.5], "9:", "::0"]
)
def test_bad_selections_are_refused(selection):
    with pytest.raises(InputError, match="slices="):
        select_slices(9, selection)


def test_real_scans(shared_data):
    assert sizes(open_dataset("mayo", shared_data / "ct")) == [175, 36, 40]
    assert sizes(open_dataset("folder", shared_data / "mri")) == [368, 30, 24]
    for modality in ("ct", "mri"):
        dataset = open_dataset("folder", shared_data / modality / "test")
        assert dataset.modality == modality
        images = np.stack(dataset.split("auto"))
        benchmark = open_dataset("folder", shared_data / f"benchmark/{modality}_images.npy")
        for image in benchmark.split("auto"):
            assert abs(images - image).max(axis=(1, 2)).min() < 1e-5


def write_images(kind, folder, count):
    """One file of `count` slices, and the images that it should give."""
    values = hounsfield(count)
    if kind == "h5":
        _, target = write_fastmri(folder / "image.h5", layouts.coil_kspace(count))
        return folder / "image.h5", by_percentile(target)
    if kind == "dcm":
        stored = (values + 1024).astype(np.uint16).squeeze()
        path = layouts.save_dicom(folder / "image.dcm", layouts.dicom_image(stored))
    elif kind == "npy":
        np.save(path := folder / "image.npy", windowed(values).squeeze())
    else:
        path = save_nifti(folder / f"image.{kind}", values)
    return path, windowed(values)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("kind", ["npy", "nii", "nii.gz", "dcm", "h5"])
def test_every_format_opens_as_a_file_a_folder_and_a_nested_folder(tmp_path, kind, count):
    (folder := tmp_path / "study" / "series").mkdir(parents=True)
    path, expected = write_images(kind, folder, count)
    for root in (path, folder, tmp_path):
        images = open_dataset("folder", root).split("auto")
        np.testing.assert_allclose(np.stack(images), expected, atol=1e-5)


def test_mayo_with_only_low_dose_files_points_to_dataset_folder(tmp_path):
    write_mayo(tmp_path, patients=["L067"])
    shutil.rmtree(tmp_path / "L067" / "full_3mm")
    with pytest.raises(InputError, match=r"only low-dose.*dataset=folder"):
        open_dataset("mayo", tmp_path)
    assert len(open_dataset("folder", tmp_path).split("auto")) == 3
