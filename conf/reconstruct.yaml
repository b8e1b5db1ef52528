defaults:
  - common
  - job
  - keys  # `problem` and `scan`, from the fields of ProblemKeys and ScanKeys
  - _self_
  - dataset: sample
  - problem: auto
  - algorithm: auto
  - relaxation: auto
  - strategy: auto
  - experiment: null
  - override hydra/job_logging: warnings
  - override hydra/hydra_logging: sweeps

measurement: null  # a file of k-space or sinograms, in place of simulating one
slices: auto  # all, a count, a range or a list; by default all of a measurement, and 1 of a dataset
strength: 1.0
across: auto  # the prior across slices or frames: true, false, or where the file calls them neighbours
memory_gigabytes: null  # what one process may use; by default half of the machine
iterations: auto
tolerance: auto  # 0 runs every iteration
precision: 32
export: []  # nifti, tiff, dicom, complex, coil_maps, problem, fastmri
fastmri_scores: false

denoiser:  # an outside one, for pgd, averaged and admm. Add its arguments with +denoiser.NAME=
  _target_: null
  sigma: 0.02  # the noise that it removes, which it is told if it asks

algorithm:
  name: auto
  residual_scale: 1.0  # `scaled` allows residuals of scale / (k + 1)^power
  residual_power: 1.6

hydra:
  searchpath:
    - file://${lpn_conf:}/reconstruct
  job:
    name: reconstruct
  help:
    template: |
      lpn-reconstruct: plug-and-play CT and MRI reconstruction that provably converges.

      Examples
        lpn-reconstruct                                   a sample CT slice
        lpn-reconstruct problem=mri_r4                    a sample MR slice
        lpn-reconstruct measurement=scan.h5               your own k-space or sinograms
        lpn-reconstruct dataset=folder dataset.root=SCANS slices=all export=nifti
        lpn-reconstruct -m gamma=0.02,0.15,1

      Main keys
        dataset        sample, mayo, fastmri or folder, with dataset.root=FOLDER_OR_FILE
        measurement    raw CT (Data Exchange, NeXus, TIFF, MRC), raw MRI (ISMRMRD, Siemens,
                       fastMRI, BART), .mat, .npy or .npz. scan.* overrides what is inferred
        slices         all, a count, a range such as 40:80, or a list such as [0,5]
        problem        ct_low_dose, ct_sparse_view, ct_poisson, mri_r2, mri_r4, mri_radial,
                       mri_spiral, fastmri_4x or fastmri_8x; ct or mri for measured data
        checkpoint     a run folder, a model file, or a bundled prior such as ct or ct_denoiser
        algorithm      auto, guided, envelope, pgd, averaged, scaled, admm, ppm, tv, wavelet or classical
        denoiser       denoiser._target_=module.Name runs any outside denoiser, with no guarantee
        strength       multiplies the automatic weight of the prior
        across         auto, true or false: solve neighbouring slices or frames as one, in slabs
                       that fit in memory_gigabytes
        lambda, gamma  numbers or auto; relaxation=paper takes the paper's
        export         nifti, tiff, dicom, complex, coil_maps, problem, or fastmri for a submission
        iterations, tolerance, strategy, experiment, resume

      A run writes reconstruction.npy, metrics.json, trace.csv and figure.png under outputs/.
      --cfg job lists every key, -m sweeps, and --config-dir adds your own configs.
