"""Write an accelerated ISMRMRD scan, and reconstruct it: python ismrmrd_file.py picture.png"""

import sys
import tempfile
from pathlib import Path

import ismrmrd
import matplotlib.pyplot as plt
import numpy as np
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

from lpn_pipeline import reconstruct_scan

SIDE, COILS = 96, 8
SPACE = (
    f"<matrixSize><x>{SIDE}</x><y>{SIDE}</y><z>1</z></matrixSize>"
    "<fieldOfView_mm><x>240</x><y>240</y><z>5</z></fieldOfView_mm>"
)
HEADER = (
    '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
    f"<encodedSpace>{SPACE}</encodedSpace><reconSpace>{SPACE}</reconSpace>"
    "</encoding></ismrmrdHeader>"
)

# A phantom under eight coils, of which one is ten times as noisy as the others.
rng = np.random.default_rng(0)
x, y = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
wires = np.exp(2j * np.pi * np.arange(COILS) / COILS)[:, None, None]
coil_images = resize(shepp_logan_phantom(), (SIDE, SIDE)) * wires / (x + 1j * y - 2 * wires)
kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(coil_images, (1, 2)), norm="ortho"), (1, 2))
levels = np.where(np.arange(COILS) == 2, 0.05, 0.005)[:, None]


def readout(values: np.ndarray, line: int = 0) -> ismrmrd.Acquisition:
    noisy = values + levels * (rng.standard_normal((*values.shape, 2)) @ [1, 1j])
    acquisition = ismrmrd.Acquisition.from_array(noisy.astype(np.complex64))
    acquisition.center_sample, acquisition.idx.kspace_encode_step_1 = SIDE // 2, line
    return acquisition


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "scan.h5")
    dataset = ismrmrd.Dataset(str(path))
    dataset.write_xml_header(HEADER.encode())
    noise = readout(np.zeros((COILS, 1024)))
    noise.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    dataset.append_acquisition(noise)
    for line in range(SIDE):
        if line % 3 == 0 or abs(line - SIDE // 2) < 8:
            dataset.append_acquisition(readout(kspace[:, :, line], line))
    dataset.close()

    result = reconstruct_scan(path)
print(*result.notes, sep="\n")

truth = np.linalg.norm(coil_images, axis=0)
images = {
    "truth": truth,
    "zero filling": result.start[0],
    "reconstruction": result.images[0],
}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for panel, (title, image) in zip(panels, images.items(), strict=True):
    panel.imshow(image, cmap="gray", vmin=0, vmax=0.6 * truth.max())
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "ismrmrd_file.png")
