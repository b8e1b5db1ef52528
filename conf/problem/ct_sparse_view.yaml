name: ct_sparse_view
modality: ct
angles: 60
bins: 400
noise_std: 0.1
