name: mri_r2
modality: mri
acceleration: 2
centre_fraction: 0.1
relative_noise: 0.1
