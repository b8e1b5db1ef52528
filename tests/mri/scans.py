"""Small synthetic scans, made with numpy alone, and their files."""

import struct
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan
from tests.formats.layouts import phantom

PATIENT = "Doe^Jane"


def fft(images, axes=(-2, -1)):
    return np.fft.fftshift(
        np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes
    )


def ifft(kspace, axes=(-2, -1)):
    return fft(kspace.conj(), axes).conj()


def rss(kspace):
    return np.linalg.norm(ifft(kspace), axis=-3)


def psnr(image, truth):
    assert image.shape == truth.shape
    return 10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2.0))


def noise(shape, std, seed=0):
    return std * np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def sensitivities(coils, shape, turn=0.0):
    """Smooth, and with a root sum of squares that is far from even."""
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    places = np.exp(1j * (turn + 2 * np.pi * np.arange(coils) / coils))[:, None, None]
    offsets = rows + 1j * columns - 1.5 * places
    return places / offsets * np.exp(0.5j * rows) * (1 + 0.3 * columns)


def coil_images(coils=4, shape=(48, 48), slices=1, seed=0):
    """(slices, coils, rows, columns)."""
    from scipy.ndimage import gaussian_filter

    images = gaussian_filter(phantom(slices, shape, seed), (0, 0.7, 0.7))
    return images[:, None] * sensitivities(coils, shape)


def kspace(coils=4, shape=(48, 48), slices=1, seed=0, noise_std=0.002):
    exact = fft(coil_images(coils, shape, slices, seed))
    return (exact + noise(exact.shape, noise_std, seed)).astype(np.complex64)


def in_memory(slices, **keys):
    stored = LazySlices(len(slices), slices.__getitem__)
    return MRIScan(path=Path("a.npy"), slices=stored, keys=ScanKeys(**keys))


def codes(result):
    return [finding.code for finding in result.findings]


def lines(width, step, centre):
    offsets = np.arange(width) - width // 2
    return (offsets % step == 0) | ((offsets >= -centre / 2) & (offsets < centre / 2))


def spokes(count, samples):
    """(shots, samples, 2) in cycles per pixel."""
    angles = np.pi * 0.618034 * np.arange(count)[:, None]
    points = (np.arange(samples) / samples - 0.5) * np.exp(1j * angles)
    return np.stack([points.real, points.imag], -1)


def sampled(images, trajectory):
    """The exact Fourier sum of (…, rows, columns) at (shots, samples, 2)."""
    rows, columns = (
        np.exp(-2j * np.pi * trajectory[..., axis, None] * (np.arange(n) - n // 2)) / n**0.5
        for axis, n in enumerate(images.shape[-2:])
    )
    return np.einsum("...ij,sti,stj->...st", images, rows, columns, optimize=True)


@dataclass
class Readout:
    #: (coils, samples).
    data: np.ndarray
    line: int = 0
    #: Any of noise, calibration, both, reversed, navigator and (for ISMRMRD) surface.
    flags: tuple = ()
    counters: dict = field(default_factory=dict)
    centre: int | None = None
    position: tuple = (0, 0, 0)
    trajectory: np.ndarray | None = None
    #: For Siemens, with its real part first.
    quaternion: tuple = (1, 0, 0, 0)
    #: The clock, and the time since the trigger.
    ticks: tuple = (0, 0)

    @property
    def centre_sample(self):
        return self.data.shape[1] // 2 if self.centre is None else self.centre


def readouts(plane, kept=None, **more):
    """One for each kept column of (coils, samples, lines)."""
    kept = range(plane.shape[2]) if kept is None else np.flatnonzero(kept)
    return [Readout(plane[:, :, line], int(line), **more) for line in kept]


def oversampled(plane):
    margin = plane.shape[-2] // 2
    return fft(np.pad(ifft(plane), [(0, 0)] * (plane.ndim - 2) + [(margin, margin), (0, 0)]))


def header_space(name, matrix, mm):
    sizes = (
        "".join(f"<{a}>{n}</{a}>" for a, n in zip("xyz", v, strict=True)) for v in (matrix, mm)
    )
    return "<{0}><matrixSize>{1}</matrixSize><fieldOfView_mm>{2}</fieldOfView_mm></{0}>".format(
        name, *sizes
    )


def write_ismrmrd(
    path, listed, encoded, image=None, *, voxel=(2, 2, 5), image_mm=None, centres=None, **header
):
    """Through the ismrmrd library. `header` may give `trajectory`, `axes` and `vendor`."""
    import ismrmrd

    image, centres = image or encoded, centres or (encoded[1] // 2, encoded[2] // 2)
    limits = "".join(
        f"<kspace_encoding_step_{n}><center>{centre}</center></kspace_encoding_step_{n}>"
        for n, centre in enumerate(centres, 1)
    )
    xml = (
        '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        f"<subjectInformation><patientName>{PATIENT}</patientName></subjectInformation>"
        f"<acquisitionSystemInformation><systemVendor>{header.get('vendor', '')}</systemVendor>"
        "</acquisitionSystemInformation><encoding>"
        + header_space("encodedSpace", encoded, np.multiply(encoded, voxel))
        + header_space("reconSpace", image, image_mm or np.multiply(image, voxel))
        + f"<encodingLimits>{limits}</encodingLimits>"
        f"<trajectory>{header.get('trajectory', 'cartesian')}</trajectory>"
        "</encoding></ismrmrdHeader>"
    )
    flags = {
        "noise": ismrmrd.ACQ_IS_NOISE_MEASUREMENT,
        "calibration": ismrmrd.ACQ_IS_PARALLEL_CALIBRATION,
        "both": ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING,
        "reversed": ismrmrd.ACQ_IS_REVERSE,
        "navigator": ismrmrd.ACQ_IS_NAVIGATION_DATA,
        "surface": ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,
    }
    names = {"echo": "contrast", "partition": "kspace_encode_step_2"}
    acquisitions = []
    for readout in listed:
        points = None if readout.trajectory is None else readout.trajectory.astype(np.float32)
        one = ismrmrd.Acquisition.from_array(readout.data.astype(np.complex64), points)
        one.center_sample, one.idx.kspace_encode_step_1 = readout.centre_sample, readout.line
        one.position[:] = readout.position
        one.acquisition_time_stamp, one.physiology_time_stamp[0] = readout.ticks
        one.read_dir[:], one.phase_dir[:], one.slice_dir[:] = header.get("axes", np.eye(3))
        for name, count in readout.counters.items():
            setattr(one.idx, names.get(name, name), count)
        for flag in readout.flags:
            one.set_flag(flags[flag])
        acquisitions.append(one)
    with ismrmrd.File(str(path), "w") as file:
        file["dataset"].acquisitions = acquisitions
    dataset = ismrmrd.Dataset(str(path))
    dataset.write_xml_header(xml.encode())
    dataset.close()
    return path


_SIEMENS_BITS = {"noise": 25, "calibration": 22, "both": 23, "reversed": 24, "navigator": 21}
_SIEMENS_COUNTERS = ("average", "slice", "partition", "echo", "phase", "repetition", "set")


def _siemens_readout(readout, centres, is_vb, bits=None):
    coils, samples = readout.data.shape
    bits = bits or sum(1 << _SIEMENS_BITS[flag] for flag in readout.flags)
    counters = [readout.line, *(readout.counters.get(name, 0) for name in _SIEMENS_COUNTERS)]
    middle = struct.pack(
        "<QHH8H16xH10x2H", bits, samples, coils, *counters, readout.centre_sample, *centres
    )
    place = struct.pack("<7f", *readout.position, *readout.quaternion)
    channels = [channel.astype("<c8").tobytes() for channel in readout.data]
    if is_vb:
        head = struct.pack("<I8x2I", coils * (128 + 8 * samples), *readout.ticks)
        head += middle + bytes(16) + place
        return b"".join(head.ljust(128, b"\0") + channel for channel in channels)
    head = (
        struct.pack("<I8x2I20x", 192 + coils * (32 + 8 * samples), *readout.ticks) + middle + place
    )
    return head.ljust(192, b"\0") + b"".join(bytes(32) + channel for channel in channels)


def write_siemens(path, measurements, base, phase_lines, centres=None, is_vb=False, **stated):
    """`measurements` are lists of readouts. `stated` has __ for the dots of further entries."""
    entries = {
        "sKSpace.lBaseResolution": base,
        "sKSpace.lPhaseEncodingLines": phase_lines,
        "sSliceArray.asSlice[0].dReadoutFOV": 2.0 * base,
        "sSliceArray.asSlice[0].dPhaseFOV": 2.0 * phase_lines,
        "sSliceArray.asSlice[0].dThickness": 5.0,
    } | {name.replace("__", "."): value for name, value in stated.items()}
    yaps = "".join(f"{name} = {value}\n" for name, value in entries.items())
    parts = {
        "Config": f'<ParamString."tPatientName"> {{ "{PATIENT}" }}',
        "MeasYaps": f"### ASCCONV BEGIN ###\n{yaps}### ASCCONV END ###",
    }
    header = b"".join(
        name.encode() + b"\0" + struct.pack("<I", len(text)) + text.encode()
        for name, text in parts.items()
    )
    header = struct.pack("<II", 10_240, len(parts)) + header.ljust(10_232, b"\0")
    centres, end = centres or (phase_lines // 2, 0), Readout(np.zeros((1, 16)))
    bodies = [
        header
        + b"".join(_siemens_readout(readout, centres, is_vb) for readout in listed)
        + _siemens_readout(end, centres, is_vb, bits=1)
        for listed in measurements
    ]
    offsets = 10_240 + np.cumsum([0, *map(len, bodies)])
    index = struct.pack("<II", 0, len(bodies)) + b"".join(
        struct.pack("<8xQQ128x", offset, len(body))
        for offset, body in zip(offsets, bodies, strict=False)
    )
    path.write_bytes(bodies[-1] if is_vb else index.ljust(10_240, b"\0") + b"".join(bodies))
    return path
