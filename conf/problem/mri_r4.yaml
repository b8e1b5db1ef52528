name: mri_r4
modality: mri
acceleration: 4
centre_fraction: 0.05
relative_noise: 0.1
