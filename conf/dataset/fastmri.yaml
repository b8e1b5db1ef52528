# Without dataset.root: $FASTMRI_ROOT, then data/fastmri.
name: fastmri
