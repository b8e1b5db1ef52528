"""Folders of PNG and TIFF files."""

import numpy as np
import pytest
from PIL import Image
from tifffile import imwrite

from lpn_pipeline import InputError
from lpn_pipeline.datasets.catalogue import open_dataset

GREY = np.arange(0, 240, 2, dtype=np.uint8).reshape(10, 12)
RGB = GREY[..., None].repeat(3, -1)
WRITERS = {
    "grey.png": lambda path: Image.fromarray(GREY).save(path),
    "deep.png": lambda path: Image.fromarray(GREY.astype("u2") * 257).save(path),
    "colour.PNG": lambda path: Image.fromarray(RGB).convert("RGBA").save(path),
    "palette.png": lambda path: Image.fromarray(GREY).convert("P").save(path),
    "deep.tif": lambda path: imwrite(path, GREY.astype("u2") * 257, compression="zlib"),
    "colour.tiff": lambda path: imwrite(path, RGB, photometric="rgb"),
    "float.tif": lambda path: imwrite(path, GREY / np.float32(255)),
    "stack.tif": lambda path: imwrite(path, np.stack([GREY] * 5)),
    "colour_stack.tif": lambda path: imwrite(path, np.stack([RGB] * 5), photometric="rgb"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_gives_the_same_image(tmp_path, name):
    WRITERS[name](tmp_path / name)
    dataset = open_dataset("folder", tmp_path)
    images = dataset.split("train")
    assert dataset.modality is None and len(images) == (5 if "stack" in name else 1)
    np.testing.assert_allclose(images[-1], GREY / 255, atol=1e-6)


def test_split_folders_hold_and_a_damaged_file_is_skipped(tmp_path, caplog):
    for split, count in {"train": 3, "test": 2}.items():
        (tmp_path / split).mkdir()
        for number in range(count):
            WRITERS["grey.png"](tmp_path / split / f"{number}.png")
    (tmp_path / "train/cut.png").write_bytes((tmp_path / "train/0.png").read_bytes()[:-30])
    dataset = open_dataset("folder", tmp_path)
    assert [len(dataset.split(name)) for name in ("train", "val", "test")] == [3, 0, 2]
    assert "cut.png is damaged" in caplog.text


def test_previews_beside_scans_are_left_out(tmp_path):
    WRITERS["grey.png"](tmp_path / "a.png")
    np.save(tmp_path / "b.npy", np.zeros((8, 8)))
    dataset = open_dataset("folder", tmp_path)
    assert len(dataset.split("all")) == 1 and "likely a preview" in dataset.summary


def test_hounsfield_units_need_their_modality(tmp_path):
    imwrite(tmp_path / "ct.tif", np.full((8, 8), -500, np.int16))
    with pytest.raises(InputError, match="modality=ct"):
        open_dataset("folder", tmp_path)
    assert (open_dataset("folder", tmp_path, modality="ct").split("all")[0] == 0.25).all()
