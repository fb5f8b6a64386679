"""The method for T f = g, where the kernel is rough on the diagonal.

attempt  Least squares in one trial space, and the error of its solution.
refine   The sequence of trial spaces.
"""
