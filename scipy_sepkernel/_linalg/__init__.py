"""Linear algebra on plain arrays.

Matrices and their solves
    matrices, block_matrix, identity, running_sum, lu, shifts, iterative, resonance, determinant.
Volterra equations
    marching, toeplitz, bordered.
Spectra
    leading, eigen, ordering, faint, largest_products; jordan, with schur, clusters, merging and
    staircase.
Polynomials
    recurrence, series_arithmetic, polynomial_spans, arnoldi, graded.
Rules and cells
    cubature, simplex, cell_tree.
Others
    svd, row_skeleton, tall, norms, cost, differences, conditioning.
"""
