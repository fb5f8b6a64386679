"""A kernel with a simple pole on the diagonal, written as K(x, y) = N(x, y) / (y - x).

The numerator N is bounded there, so it is surveyed and sampled as any kernel is (`numerator`,
`sampler`). Only the quadrature differs (`quadrature`); the operator is a `Collocation`.
"""
