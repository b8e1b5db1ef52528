# What training and reconstruction share.
checkpoint: null
resume: null
max_gigabytes: 16  # a file that claims a larger array is refused

dataset:
  name: sample
  root: null
  modality: null  # ct or mri, for files that do not tell
  split: auto

strategy:
  device: auto
  processes: 1

wandb:
  mode: auto  # online with a login, and otherwise offline
  project: ${oc.env:WANDB_PROJECT,lpn-pipeline}
  entity: ${oc.env:WANDB_ENTITY,null}
  name: ${oc.env:WANDB_NAME,null}  # by default, the folder's
  group: ${oc.env:WANDB_RUN_GROUP,null}  # a sweep's jobs are grouped by its folder
