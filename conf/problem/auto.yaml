# A dataset gets ct_low_dose or mri_r4. A measurement is taken as it is.
name: auto
