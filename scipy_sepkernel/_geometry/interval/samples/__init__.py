"""Values of a user's function of one variable, at points that need not be floats.

sampling takes them by stencils, and fit finds a mesh that resolves them. Where a formula is noise,
floors finds how far that reaches, and series and bridges replace it. pulses searches between the
sample points.
"""
