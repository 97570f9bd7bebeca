"""Numeric kernels: arrays in, arrays out. Nothing here imports MNE."""
