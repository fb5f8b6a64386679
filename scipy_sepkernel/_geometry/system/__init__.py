"""A matrix of kernels as one operator: for systems, and for domains of several pieces.

Each pair of a component and a piece of its domain is a member, and the members' values are
stacked into one vector. The geometries supply the parts, through the contracts of `../site.py`.
Start with `discretization`.

The contracts
    geometry (of a system), discretization, grid, operator, space.
line        The breaks of all the pieces, as they follow a nonlinear solution.
layout      The site of each member, and the block between two.
expansion   The paper's form, if every block has a low rank.
balance     Units for components of very different sizes.
marching    The matrix of a system of Volterra equations.
trial       The trial space for an equation of the first kind.
"""
