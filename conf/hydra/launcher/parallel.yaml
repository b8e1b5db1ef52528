# Sweep jobs side by side on this machine, sharing its cores.
defaults:
  - joblib

n_jobs: 2
