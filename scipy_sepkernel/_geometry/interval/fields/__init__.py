"""T f at given points, inside the interval or outside it.

field drives the adaptive rule of field_rule over a density, which is f w. remainders extrapolates
what is left at singular points and in the tails. principal takes the value at a declared pole.
"""
