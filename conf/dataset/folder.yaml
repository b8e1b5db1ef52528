# DICOM, NIfTI, .npy or fastMRI .h5 under dataset.root.
name: folder
