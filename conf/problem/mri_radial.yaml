name: mri_radial
modality: mri
trajectory: radial
acceleration: 8
relative_noise: 0.1
