"""A bright spot that lies off every axis must be exported where it is in the patient."""

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lpn_pipeline import read_scan
from tests.mri import scans
from tests.mri.scans import Readout

TURN = Rotation.from_euler("xyz", [20, -35, 50], degrees=True)
PHASE, READ, NORMAL = TURN.as_matrix().T
CENTRE = np.array([10.0, -20.0, 30.0])
SIDE, PARTITIONS = 24, 8


def encoded(points, spot, sign):
    """A blob about the slice's centre, and a spot at that offset, at `points` in cycles per mm."""
    squared = np.square(points).sum(-1)
    blob = 2 * np.exp(-300 * squared)
    return (blob + np.exp(sign * 2j * np.pi * points @ spot - 60 * squared))[None]


def write(folder, kind, partitions, is_radial, spot):
    """Siemens's images come from a forward transform, so its samples have the other sign."""
    sign = -1 if kind == "other" else 1
    if is_radial:
        plane = scans.spokes(40, 2 * SIDE)
    else:
        steps = (np.arange(SIDE) - SIDE // 2) / SIDE, (np.arange(2 * SIDE) - SIDE) / (2 * SIDE)
        plane = np.stack(np.meshgrid(*steps, indexing="ij")[::-1], -1)
    place = {"position": tuple(CENTRE), "quaternion": tuple(np.roll(TURN.as_quat(), 1))}
    listed = []
    for n, line in np.ndindex(partitions, len(plane)):
        along_normal = (n - partitions // 2) / (5 * partitions) * NORMAL
        values = encoded(plane[line] / 2 @ [READ, PHASE] + along_normal, spot, sign)
        trajectory = plane[line] if is_radial else None
        listed += [Readout(values, line, (), {"partition": n}, trajectory=trajectory, **place)]
    centres = SIDE // 2, partitions // 2
    if kind in ("vb", "vd"):
        volume = {
            "sKSpace__ucDimension": 4,
            "sKSpace__lPartitions": partitions,
            "sKSpace__lImagesPerSlab": partitions,
            "sSliceArray__asSlice[0]__dThickness": 5.0 * partitions,
        }
        stated = volume if partitions > 1 else {}
        path, is_vb = folder / "a.dat", kind == "vb"
        return scans.write_siemens(path, [listed], SIDE, SIDE, centres, is_vb, **stated)
    image = SIDE, SIDE, partitions
    matrix = image if is_radial else (2 * SIDE, SIDE, partitions)
    header = {"axes": [READ, PHASE, NORMAL], "vendor": "SIEMENS" if kind == "converted" else "GE"}
    return scans.write_ismrmrd(folder / "a.h5", listed, matrix, image, centres=centres, **header)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(
    ("kind", "partitions", "is_radial"),
    [
        *((kind, 1, False) for kind in ("vb", "vd", "converted", "other")),
        *((kind, PARTITIONS, False) for kind in ("vd", "converted", "other")),
        *((kind, 1, True) for kind in ("converted", "other")),
    ],
)
def test_the_nifti_export_has_the_spot_in_its_place(run, tmp_path, kind, partitions, is_radial):
    spot = 14 * READ - 8 * PHASE + 10 * NORMAL * (partitions > 1)
    path = write(tmp_path, kind, partitions, is_radial, spot)
    outcome = run(f"reconstruct measurement={path.name} export=nifti iterations=1", cwd=tmp_path)
    volume = nibabel.load(outcome.folder / "nifti/a.nii.gz")
    values = volume.get_fdata()
    found = volume.affine @ [*np.unravel_index(values.argmax(), values.shape), 1]
    np.testing.assert_allclose(found[:3], (CENTRE + spot) * [-1, -1, 1], atol=0.01)


def test_the_air_in_a_measured_bottle_lies_at_the_front(shared_data):
    scan = read_scan(shared_data / "raw/mri/gre.dat")
    image = scans.rss(scan[0])[80:240]
    rows, columns = np.nonzero(image > 0.3 * np.quantile(image, 0.9))
    right, front, _ = scan.affine[:3, :2] @ [rows, columns]
    # The water's surface is flat, and the bottle's bottom is round.
    top, bottom = (np.ptp(right[abs(front - end) < 3]) for end in (front.max(), front.min()))
    assert top > 1.3 * bottom
