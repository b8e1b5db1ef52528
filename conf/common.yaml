# What every command shares.
seed: 0
plugins: []  # modules to import first, which define your own networks

hydra:
  run:
    dir: outputs/${hydra.job.name}/${now:%Y-%m-%d_%H-%M-%S.%f}
  sweep:
    dir: outputs/${hydra.job.name}/${now:%Y-%m-%d_%H-%M-%S.%f}
    subdir: ${hydra.job.num}
  job:
    chdir: false
  callbacks:
    sweep:
      _target_: lpn_pipeline.apps.commands.SweepFolder
