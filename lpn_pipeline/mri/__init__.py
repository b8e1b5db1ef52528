"""MRI: operators, masks, simulation, and the treatment of measured scans."""
