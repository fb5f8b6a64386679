"""Functions on an interval as results hold them, and what is computed from those.

The spaces
    space (values on panels), polynomials (orthonormal ones, by their recurrence), series_space
    (their sums and products). weighted_frame finds the first mesh for a weight.
Beyond the mesh
    stored and stored_weight (continuations), kernel_columns (Nyström's formula).
Computing with them
    arithmetic; integrals, with products (what is integrated) and parts (the mesh for a part);
    calculus, series_calculus and zeros, with outward (series on all of the domain) and inexact (a
    space that knows its errors).
"""
