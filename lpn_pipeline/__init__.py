"""Plug-and-play CT and MRI reconstruction that provably converges."""
