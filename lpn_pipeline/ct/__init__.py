"""CT: geometry, filtered back projection, simulation, and the treatment of measured scans."""
