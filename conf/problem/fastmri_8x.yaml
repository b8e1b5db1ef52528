# fastMRI's knee protocol. For its brain protocol, add problem.mask_type=fastmri_equispaced.
name: fastmri_8x
modality: mri
acceleration: 8
centre_fraction: 0.04
mask_type: fastmri_random
relative_noise: 0.1
