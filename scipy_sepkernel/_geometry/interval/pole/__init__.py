"""A kernel with a simple pole on the diagonal, written as K(x, y) = N(x, y) / (y - x).

The numerator N is bounded there, so it is surveyed and sampled as any kernel is (`numerator`,
`sampler`, and `join` on a closed curve). The operator is a `Collocation` with its own `quadrature`
and `grading`, whose matrix for an equation is a `projection`.
"""
