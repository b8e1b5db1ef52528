# As auto, with the modality given.
name: ct
modality: ct
