# @package _global_
# A bundled denoiser's first stage, for either modality. docs/model-card.md has the whole recipe.
loss: mse
noise_std: 0.02
crop: [48, 48]
steps: 400
