# Proximal gradient descent.
name: pgd
