# Real CT and MR images from pydicom's wheel: nothing to download.
name: sample
