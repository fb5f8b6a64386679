"""A Volterra kernel k(x - y) on a long finite interval, in O(n log² n) time and O(n) memory.

On equal panels the blocks of the matrix depend only on the distance between two panels, so the
history of a march is a discrete convolution (`_linalg/toeplitz.py`). Panels that must be finer, at
a singular start or a jump of the source, form a border (`_linalg/bordered.py`).

discretization  When this path is taken, and when the general one. Start here.
operator        The matrix, the check rows and their errors; refinement.
lattice         Equal cells, laid over a mesh.
blocks          Product integration between two panels.
lags            k as a function of one variable.
"""
