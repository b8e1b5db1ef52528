# L-BFGS on w·fid + g.
name: envelope
