"""What the public functions return: frozen dataclasses.

The results
    solve, nonlinear, tikhonov, eig, det, svd, and kl with measurements and projection. They share
    base and immutable, and systems splits their components.
Their functions
    functions and mixed, with arithmetic, integration and handover (to chaospy).
Pictures and files
    plotting, with curves, tiles and triangles; storage.
"""
