"""The certificate that a model is an LPN."""
