# `scaled` where gamma is set, `averaged` where lambda is, and otherwise the best for the prior.
name: auto
