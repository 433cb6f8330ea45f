"""Numba kernels: arrays in, arrays out. None of them knows a particular scenario."""
