"""The rows of the comparison for random fields: many modes, products, meshes and point clouds."""

import time
from dataclasses import replace
from functools import cache, partial

import numpy as np
from benchmarks import covariances as c
from scipy import linalg
from timing import Row, Timing, in_a_new_process, repeated, timed

import scipy_sepkernel as sk

MESH_MODES, CLOUD_SIZE = 61, 100_000


def worst_share(values, truth):
    """The largest error of an eigenvalue, relative to itself."""
    return float(abs(values / truth - 1).max()) if len(values) == len(truth) else np.inf


def modes(call, truth):
    return partial(timed, call, cache(truth), lambda field: field.eigenvalues, worst_share)


def midpoints(n=3000):
    def call():
        x = (np.arange(n) + 0.5) * 50 / n
        matrix = c.long_exponential(x[:, None], x[None]) * 50 / n
        return linalg.eigh(matrix, check_finite=False)[0][: -c.LONG_MODES - 1 : -1]

    return timed(call, c.long_eigenvalues, error=worst_share)


def l_shape(refinements):
    import skfem

    return skfem.MeshTri.init_lshaped().refined(refinements)


def ours_on_a_mesh(refinements):
    call = partial(sk.karhunen_loeve, c.matern, l_shape(refinements), k=MESH_MODES)
    timing, field = repeated(call)
    return timing, field.eigenvalues


def openturns_on_a_mesh(refinements):
    import openturns as ot

    ot.TBB.Disable()  # one thread, as for everything else here
    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", "SPECTRA")
    given = l_shape(refinements)

    def call():
        mesh, model = ot.Mesh(given.p.T, given.t.T.tolist()), ot.MaternModel([0.3, 0.3], 1.5)
        algorithm = ot.KarhunenLoeveP1Algorithm(mesh, model, 0.0)
        algorithm.setNbModes(MESH_MODES)
        algorithm.run()
        return np.array(algorithm.getResult().getEigenvalues())

    return repeated(call, least=1)


@cache
def on_a_mesh(solver, refinements):
    timing, values = in_a_new_process(solver, refinements)
    return replace(timing, error=worst_share(values, c.l_shape_eigenvalues(MESH_MODES)))


def cloud():
    return np.random.default_rng(0).random((CLOUD_SIZE, 2))


def ours_on_a_cloud():
    nodes = sk.Nodes(cloud(), np.full(CLOUD_SIZE, 1 / CLOUD_SIZE))
    timing, field = repeated(partial(sk.karhunen_loeve, c.rough, nodes, k=20, rtol=1e-4))
    return timing, (field.eigenvalues, field.eigenfunctions(nodes.x))


@cache
def on_a_cloud(side=250):
    """Our timing, and that of all the kernel values, whose pass also gives the truth.

    The Ritz values of the exact matrix on our modes err by only the square of their residuals.
    """
    ours, (values, phi) = in_a_new_process(ours_on_a_cloud)
    x, small, seconds = cloud(), 0, 0.0
    for i in range(0, CLOUD_SIZE, side):
        for j in range(i, CLOUD_SIZE, side):
            start = time.perf_counter()
            block = c.rough(x[i : i + side, None], x[None, j : j + side])
            seconds += (time.perf_counter() - start) * (1 if i == j else 2)  # with its mirror image
            part = phi[i : i + side].T @ block @ phi[j : j + side]
            small = small + (part if i == j else part + part.T)
    truth = linalg.eigh(small / CLOUD_SIZE, phi.T @ phi, eigvals_only=True)[::-1]
    return replace(ours, error=worst_share(values, truth)), Timing(seconds)


def rows():
    long = modes(c.long_field, c.long_eigenvalues)
    mesh = partial(on_a_mesh, ours_on_a_mesh, 6)
    return [
        Row(
            r"405 modes of exp(−\|x − y\|/0.5) on (0, 50)",
            long,
            "`eigh` on 3,000 midpoints",
            cache(midpoints),
            most=1,
            accuracy=1e-8,
        ),
        Row(
            "2,687 modes of a layered soil",
            modes(c.soil_field, c.soil_eigenvalues),
            "the row above",
            long,
            most=2,
            accuracy=1e-8,
        ),
        Row(
            "61 modes of Matérn 3/2 on a mesh of 12,545 vertices",
            mesh,
            "OpenTURNS",
            partial(on_a_mesh, openturns_on_a_mesh, 6),
            most=1 / 5,
            accuracy=1e-3,
            error_share=0.1,
            most_megabytes=500,
        ),
        Row(
            "the same modes on a mesh of 197,633 vertices",
            partial(on_a_mesh, ours_on_a_mesh, 8),
            "the row above",
            mesh,
            most=20,
            accuracy=1e-3,
            most_megabytes=1500,
        ),
        Row(
            "20 modes of exp(−r/0.3) on 100,000 nodes, to 1e-4",
            lambda: on_a_cloud()[0],
            "n² kernel values",
            lambda: on_a_cloud()[1],
            most=1 / 10,
            accuracy=1e-3,
            most_megabytes=1000,
        ),
    ]
