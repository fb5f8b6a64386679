"""The public functions. Each checks its arguments, runs the loop, and builds a result.

They see a problem only through the contracts of `_geometry` and `_kernels`: none asks what the
domain is, or in which form the kernel was given.
"""
