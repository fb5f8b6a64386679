"""Seeded problems with known answers, to check that the solvers are never silently wrong.

Run ``python -m tests.honesty --help`` from the root of the repository, with the ``test`` extra
installed.
"""
