"""Functions and operators on a `Box`, as tensor products of piecewise polynomials.

A kernel of low rank is held as two factors, which allows large grids and up to eight dimensions.
Any other is collocated, in up to three. `discretization` chooses between the two: start there.

The contracts
    geometry, discretization, space, grid; and the two operators, skeleton and collocation.
    setting holds what all the operators of one call share.
    site (a box in a system), point_rows (its integrals for the points of another domain).
One axis
    axis (panels and their bases), checks (check coordinates), rules (quadrature on a panel).
What is learnt from samples
    sampling (points), breaks (planes of jumps and kinks), weight, survey (the first panels),
    trace (the kernel's diagonal).
Orders and grades of the panels
    plan (the first choice), refine (the next, from a residual).
Using a result
    arithmetic (sums, products and parts), overlay (panels cut, with their weight), field (T f at
    given points), polynomials (orthonormal ones), storage.
For a kernel of low rank
    cross (finds the factors), factors (a space that resolves them, and the expansion).
For any other kernel
    rows (integrals by split rules), lags and lag_table (by a table, if the kernel is stationary),
    calibration (which rule), first_grid (where to start).
"""
