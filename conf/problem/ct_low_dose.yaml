name: ct_low_dose
modality: ct
angles: 180
bins: 400
noise_std: 1.0
