# Total variation, in the envelope solver.
name: tv
