defaults:
  - common
  - _self_
  - override hydra/job_logging: warnings
  - override hydra/hydra_logging: sweeps

checkpoint: ct

hydra:
  job:
    name: verify
  help:
    template: |
      lpn-verify: check that a model is a proximal operator, and that the algorithms descend.

      Examples
        lpn-verify checkpoint=RUN_FOLDER
        lpn-verify -m checkpoint=ct,mri

      Keys
        checkpoint     a run folder, a model file, a folder of the paper's authors, or ct or mri
        seed           of the images on which the numbers are checked
        plugins        modules that define your own networks, such as [my_network]

      It prints a table, writes certificate.json under outputs/, and fails if any check does.
      Of a model that passes, prior.png and prior.pdf show the filters, the potentials and φ.
