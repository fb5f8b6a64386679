"""Volterra operators on many panels, held in far fewer numbers than their matrices have entries.

operator is the discrete operator: start there. It is made of tiles, which partition cuts out of
the triangle, and of which far compresses those away from the diagonal. length says how many
panels a range needs, and how many may be had.
"""
