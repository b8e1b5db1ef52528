"""The readers of raw CT, in the order in which they are asked."""

from lpn_pipeline.formats.reading import Reader

CT_READERS: tuple[Reader, ...] = ()
