"""The readers of raw CT, in the order in which they are asked."""

from lpn_pipeline.formats.ct import data_exchange, folders, helsinki, mrc, nexus
from lpn_pipeline.formats.reading import Reader

CT_READERS: tuple[Reader, ...] = (
    folders.READER,
    data_exchange.READER,
    nexus.READER,
    mrc.READER,
    helsinki.READER,
)
