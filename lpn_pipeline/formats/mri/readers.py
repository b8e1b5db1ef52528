"""The readers of raw MRI, in the order in which they are asked."""

from lpn_pipeline.formats.mri.scanner import assembly, vendors
from lpn_pipeline.formats.reading import Reader

MRI_READERS: tuple[Reader, ...] = (assembly.READER, vendors.READER)
