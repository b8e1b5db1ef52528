# Inexact PGD with the regulariser γφ.
name: scaled
