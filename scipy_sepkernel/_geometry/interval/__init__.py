"""Functions and operators on an interval, as piecewise polynomials on graded panels.

A callable kernel is surveyed once, and then separated if it is smooth, or else collocated.
`discretization` chooses between the two: start there. `factored` takes a kernel that is given by
its factors.

The contracts
    geometry, discretization, space, grid, error_norm; the operators collocation and factored, and
    operator for what they share. polynomials is a second space, held by a recurrence.
Meshes
    frame (the scale, and fixed sample points), bulk (finds it), mesh, rules (on one panel), remesh
    and panel_refinement (finer meshes), fit (a mesh that resolves given functions), weighted_frame
    and kernel_mesh (where a problem starts), layers, induced_breaks.
Values of the user's functions at points that are not floats
    power_laws, stencils, sampling (one variable), kernel_sampling (two) with pairs and
    near_diagonal. Where a formula is noise: floors (how far that reaches), series and bridges (what
    replaces it), corners.
The survey of a kernel
    survey, survey_lines, short_lags, diagonal, tips, differences; convergence and divergence refuse
    a divergent integral, and volterra finds a kernel that vanishes on one side of the diagonal.
Product integration
    rows (the matrix), quadrature (its three steps), cells, pieces, corner_pieces, bisection,
    rule_error, integrand.
The audit of a converged answer
    audit, plain_rule.
Separation
    smooth (interpolation in x and y), compression (to the rank), kernel_columns; balance and
    skeleton (kernels that are not square integrable), recentring (polynomials far from 0),
    polynomial_kernel (in the orthonormal polynomials of a chaospy distribution).
Arithmetic of results
    arithmetic (on panels), overlay (one mesh cut by another), series_space (of polynomials).
Using a result
    products (what is integrated), parts (the mesh for a part), stored_weight;
    integrals, stored and tails (towards infinity), growth (which functions are unbounded), trace.
"""
