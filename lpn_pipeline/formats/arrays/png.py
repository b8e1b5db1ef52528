"""PNG files, as grey."""

from pathlib import Path

import numpy as np
from PIL import Image

from lpn_pipeline.formats.arrays.lazy import Index, StoredArray
from lpn_pipeline.formats.guards import check_size, reading


def open_png(path: Path, max_gigabytes: float) -> StoredArray:
    with reading(path), Image.open(path) as image:
        shape, is_deep = image.size[::-1], image.mode.startswith("I")
        check_size(path, shape, 4, max_gigabytes)
        image.verify()

    def load(index: Index) -> np.ndarray:
        with Image.open(path) as image:
            return np.asarray(image if is_deep else image.convert("L"))[index]

    return StoredArray(path, path.stem, shape, np.dtype("u2" if is_deep else "u1"), load)
