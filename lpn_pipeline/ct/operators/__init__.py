"""The forward models of CT: where the rays run, the projectors, and filtered back projection."""
