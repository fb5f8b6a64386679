"""Equations of the first kind on an interval.

singularity  What kind a kernel is, and the powers that it gives f at the ends.
trial_space  Those powers times piecewise polynomials, and their refinement.
neighbours   What the other pieces of a union do to them.
"""
