# As auto, with the modality given.
name: mri
modality: mri
