# Counted photons, and each ray weighted by its count.
name: ct_poisson
modality: ct
angles: 180
bins: 400
photons: 50000
