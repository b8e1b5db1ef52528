defaults:
  - common
  - job
  - keys
  - _self_
  - dataset: sample
  - problem: auto
  - architecture: energy
  - activation: huberized_relu
  - strategy: auto
  - experiment: null
  - override hydra/job_logging: warnings
  - override hydra/hydra_logging: sweeps

measurement: null  # for loss=held_out: a scan, a folder of them or a list, in place of a dataset
slices: auto  # of each of those scans; by default all

# These suit the energy network. The other architectures bring their own.
loss: solver
steps: 1000
batch_size: 4
micro_batch_size: 2  # images in memory at once; with loss=solver they also share one problem
crop: null  # [height, width]; by default the network's own size, or small crops
augment: true
noise_std: null  # of the denoising losses; by default 0.05 for CT and 0.1 for MRI
learning_rate: 1.5e-2
final_learning_rate: 1e-4
warmup_steps: 10
beta2: 0.99
gradient_clip: 1.0
relative_steps: false  # true makes the learning rate a share of each weight
validate_every: 500
validation_images: 2
checkpoint_every: 25
calibration_images: 0  # validation images on which to refit the automatic weight at the end
workers: 0  # processes that read images

solver_loss:
  iterations: 30  # the most of L-BFGS, which are not differentiated
  unrolled_steps: 12  # the differentiated steps that follow them
  noise_spread: 4.0  # the factor by which the noise varies either way
  stand_in: true  # false projects each CT crop as if it were a whole slice
  stiffness_penalty: 0.0  # the weight of log L in the loss; a lower L speeds up the paper's algorithms

guide:  # of loss=guide
  width: 48  # a new guide's channels
  depth: 3  # its blocks at the coarser scale
  first_passes: 560  # how many slices are measured and solved, each once

proximal_matching:  # its s at the first and the last step, per pixel and in units of noise_std
  first_scale: 2.0
  last_scale: 0.5

hydra:
  searchpath:
    - file://${lpn_conf:}/train
  job:
    name: train
  help:
    template: |
      lpn-train: fit a learned proximal network to your images.

      Examples
        lpn-train experiment=quick
        lpn-train dataset=folder dataset.root=SCANS checkpoint=ct steps=300 learning_rate=2e-3
        lpn-train measurement=SCANS loss=held_out
        lpn-train dataset=mayo dataset.root=MAYO experiment=paper strategy=ddp
        lpn-train -m architecture.width=16,32,48
        lpn-train resume=RUN_FOLDER

      Main keys
        dataset        sample, mayo, fastmri or folder, with dataset.root=FOLDER_OR_FILE
        architecture   energy, icnn, paper_ct, paper_mri or the unconstrained cnn, with architecture.width=N
        activation     huberized_relu, relu or softplus, or your own, for icnn and the paper's architectures
        loss           solver, iteration, guide, across, across_guide, or denoising at noise_std: mse, l1
                       or proximal_matching; or module.function, your own; or held_out, with no clean image
        measurement    for held_out, raw CT or MRI: a file, a folder of them or a list, with the scan keys
        problem        what to train for, as for lpn-reconstruct; by default the paper's two
        checkpoint     a model to start from, such as the bundled ct or mri
        strategy       auto, cpu, gpu, ddp or ddp_cpu
        experiment     quick, paper, guide, across, across_guide, or a stage of a bundled prior, such as bundled_ct
        steps, batch_size, learning_rate, crop, seed

      A run writes model.safetensors, best.safetensors, trace.csv and figure.png under outputs/.
      --cfg job lists every key, -m sweeps, and --config-dir adds your own configs.
