# fastMRI's knee protocol. For its brain protocol, add problem.mask_type=fastmri_equispaced.
name: fastmri_4x
modality: mri
acceleration: 4
centre_fraction: 0.08
mask_type: fastmri_random
relative_noise: 0.1
