"""What every geometry learns from samples of a function.

Where it is rough or undefined
    edges and zoom; holes, limits and extrapolation; floats.
What structure it has
    symmetry, products, elimination (a low rank).
"""
