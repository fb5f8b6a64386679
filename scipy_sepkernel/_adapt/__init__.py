"""The adaptive loop, and the error bounds that steer it.

loop         Refines until an attempt converges; residual says where.
error_bound  From a residual to an error. balanced_bound serves systems, and marched_bound and
             long_memory serve Volterra equations.
first_kind   The method for T f = g, which has a loop of its own.
nonlinear    The method for nonlinear equations, with the iteration in newton.
"""
