name: mri_spiral
modality: mri
trajectory: spiral
acceleration: 4
relative_noise: 0.1
