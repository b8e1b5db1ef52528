"""The headers that laboratory scanners write beside their projections."""
