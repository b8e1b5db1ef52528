"""Writers of small files in the layouts that users bring."""

from pathlib import Path

import h5py
import numpy as np
import pydicom
from pydicom import uid

ISMRMRD_HEADER = """<?xml version="1.0" encoding="utf-8"?>
<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>
<encodedSpace><matrixSize><x>{shape[0]}</x><y>{shape[1]}</y><z>1</z></matrixSize></encodedSpace>
<reconSpace><matrixSize><x>{crop[0]}</x><y>{crop[1]}</y><z>1</z></matrixSize></reconSpace>
<encodingLimits><kspace_encoding_step_1>
<minimum>0</minimum><maximum>{maximum}</maximum><center>{center}</center>
</kspace_encoding_step_1></encodingLimits>
</encoding></ismrmrdHeader>"""


def phantom(slices=3, shape=(32, 32), seed=0):
    """Overlapping discs in [0, 1], different in every slice."""
    rng = np.random.default_rng(seed)
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    images = np.zeros((slices, *shape), np.float32) + 0.4 * (np.hypot(rows, columns) < 0.85)
    for image in images:
        for row, column, radius, value in rng.uniform([-0.4, -0.4, 0.1, 0.05], 0.4, (3, 4)):
            image += value / 2 * (np.hypot(rows - row, columns - column) < radius)
    return images.astype(np.float32)


def hounsfield(slices=3, shape=(32, 32), seed=0):
    return np.round(2000 * phantom(slices, shape, seed) - 1000).astype(np.int16)


def dicom_image(stored, *, series="1", z=0.0, **tags):
    """A CT slice, or several frames, of uint16 or int16 values with an intercept of −1024."""
    image = pydicom.Dataset()
    image.set_pixel_data(stored, "MONOCHROME2", 16)
    image.SOPClassUID = uid.CTImageStorage
    image.SOPInstanceUID = uid.generate_uid(entropy_srcs=[series, str(z), str(tags)])
    image.SeriesInstanceUID = uid.generate_uid(entropy_srcs=[series])
    image.Modality, image.PatientID, image.PatientName = "CT", "Anonymous", "Anonymous"
    image.ImageType = ["ORIGINAL", "PRIMARY", "AXIAL"]
    image.ImageOrientationPatient, image.ImagePositionPatient = [1, 0, 0, 0, 1, 0], [0, 0, z]
    image.PixelSpacing, image.SliceThickness = [0.7, 0.7], 3
    image.RescaleSlope, image.RescaleIntercept = 1, -1024
    for keyword, value in tags.items():
        setattr(image, keyword, value)
    return image


def save_dicom(path, image):
    path.parent.mkdir(parents=True, exist_ok=True)
    pydicom.dcmwrite(path, image, enforce_file_format=True)
    return path


def write_series(folder, values, name="1-{:03d}.dcm", **tags):
    """One file for each slice of `values`, in Hounsfield units, 3 mm apart."""
    tags = {"series": str(folder), "BitsStored": 12, "HighBit": 11, **tags}
    images = (
        dicom_image((image + 1024).astype(np.uint16), z=3.0 * n, InstanceNumber=n + 1, **tags)
        for n, image in enumerate(values)
    )
    return [save_dicom(folder / name.format(n + 1), image) for n, image in enumerate(images)]


def write_mayo(root, patients=("L067", "L096", "L506"), slices=3, shape=(32, 32)):
    """The Grand Challenge's layout. Returns each patient's full-dose Hounsfield units."""
    clean = {patient: hounsfield(slices, shape, seed) for seed, patient in enumerate(patients)}
    for patient, values in clean.items():
        noise = np.random.default_rng(0).integers(-20, 20, values.shape)
        for folder, dose, images in (
            ("full_3mm", "FD", values),
            ("quarter_3mm", "QD", values + noise),
        ):
            name = f"{patient}_{dose}_3_1.CT.0001.{{:04d}}.2015.12.22.IMA"
            write_series(Path(root, patient, folder), images, name)
    return clean


def _centred(transform, values):
    shifted = np.fft.ifftshift(values, axes=(-2, -1))
    return np.fft.fftshift(transform(shifted, norm="ortho"), axes=(-2, -1))


def coil_kspace(slices=2, coils=4, shape=(64, 40), seed=0):
    """Complex64 (slice, coil, readout, phase) of the phantom under smooth coils, of order 1e-4."""
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    turns = np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    maps = turns * np.exp(-(abs(rows + 1j * columns - turns) ** 2) / 2 + 0.5j * rows)
    images = 3e-4 * phantom(slices, shape, seed)[:, None] * maps
    return _centred(np.fft.fft2, images).astype(np.complex64)


def write_fastmri(path, kspace=None, *, patient="patient", crop=(32, 32), padding=0, mask=None):
    """A fastMRI scan: single-coil if `kspace` has no coil axis, and a test file if masked.

    `padding` columns at each side are zeroed. Returns the stored k-space and its target.
    """
    kspace = (coil_kspace() if kspace is None else kspace).astype(np.complex64)
    shape = kspace.shape[-2:]
    kspace[..., :padding] = kspace[..., shape[1] - padding :] = 0
    top, left = ((size - kept) // 2 for size, kept in zip(shape, crop, strict=True))
    images = abs(_centred(np.fft.ifft2, kspace))[..., top : top + crop[0], left : left + crop[1]]
    target = np.sqrt((images**2).sum(1)) if kspace.ndim == 4 else images
    limits = {"maximum": shape[1] - 2 * padding - 1, "center": shape[1] // 2 - padding}
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file["ismrmrd_header"] = ISMRMRD_HEADER.format(shape=shape, crop=crop, **limits).encode()
        file.attrs.update(acquisition="CORPD_FBK", patient_id=patient)
        if mask is None:
            name = "reconstruction_rss" if kspace.ndim == 4 else "reconstruction_esc"
            file[name] = target.astype(np.float32)
            file.attrs.update(max=target.max(), norm=np.linalg.norm(target))
        else:
            kspace *= mask
            file["mask"] = mask
            file.attrs.update(acceleration=4, num_low_frequency=8)
        file["kspace"] = kspace
    return kspace, target


def write_fastmri_dataset(root, train=3, val=1, slices=2, coils=4, shape=(64, 40), crop=(32, 32)):
    """The folders multicoil_{train,val,test}, with one patient to a file and one test file."""
    for number, split in enumerate(["train"] * train + ["val"] * val + ["test"]):
        path = Path(root, f"multicoil_{split}", f"file{1000000 + number}.h5")
        columns = np.arange(shape[1]) - shape[1] // 2
        mask = (columns % 4 == 0) | (abs(columns + 0.5) < 4) if split == "test" else None
        kspace = coil_kspace(slices, coils, shape, seed=number)
        write_fastmri(path, kspace, patient=f"patient{number}", crop=crop, mask=mask)


def write_cfl(base, values):
    """`values` has BART's axes: read, phase 1, phase 2, coil, …"""
    Path(f"{base}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))} \n")
    Path(f"{base}.cfl").write_bytes(values.astype("<c8").tobytes(order="F"))
    return Path(f"{base}.cfl")


def write_mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            stored = np.atleast_2d(values).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file[name] = stored
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path
