"""Kernels, in each of the forms in which they are given."""
