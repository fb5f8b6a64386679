"""A matrix of kernels as one operator: for systems, and for domains of several pieces.

Each pair of a component and a piece of its domain is a member, and the members' values are
stacked into one vector. The geometries supply the parts, through the contracts of `../site.py`.
"""
