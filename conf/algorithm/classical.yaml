# FBP, zero filling or gridding, after the same corrections.
name: classical
