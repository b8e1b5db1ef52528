# DICOM, NIfTI, PNG, TIFF, .npy or fastMRI .h5 under dataset.root.
name: folder
