"""Results in files and in pickles. docs/storage.md defines the format.

files has `save` and `load`, and tree turns a result into named arrays and back. forms gives the
entries of each result, and formulas those of the extensions that need no callable of the user's.
callables finds which values are lost without those, for files and for pickling. The contract is in
`_geometry.storage`, and each geometry has the forms of its own spaces. recurrences has those of
orthonormal polynomials.
"""
