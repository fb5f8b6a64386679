"""Kernels, in each of the forms in which they are given.

As users write them
    separable, block, and declared (`Volterra`, `Convolution` and `PrincipalValue`).
As inner code sees them
    kernel and matrix, which given and given_blocks make from the user's argument.
Taylor coefficients
    taylor, with cauchy and torus.
"""
