"""What `Mesh` accepts and refuses, and how it finds the cell of a point."""

import pickle

import meshio
import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose, assert_array_equal

from scipy_sepkernel import Mesh
from scipy_sepkernel._inputs.domains import as_domain
from scipy_sepkernel._results.arithmetic import require_same_domain

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])
RAISED = np.c_[SQUARE, np.zeros(4)]
FINE = skfem.MeshTri().refined(2)
CORNER = np.vstack([np.zeros(3), np.eye(3)])


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        ([[0, 0], [1, 1], [3, 3]], [[0, 1, 2]], r"cells\[0\] is flat"),
        (5e6 + np.outer([0, 0.1, 0.3], [1, 0.7]), [[0, 1, 2]], "is flat"),
        (SQUARE, [[0, 1, 2], [0, 2, 2]], r"cells\[1\] is flat"),
        (RAISED, [[0, 1, 2, 3]], "quadrilateral"),
        (SQUARE, [*HALVES, [2, 1, 0]], r"cells\[2\] repeats cells\[0\]"),
        (np.vstack([SQUARE, SQUARE]), [[0, 1, 2], [5, 4, 6]], "repeats"),
        (CORNER, [[0, 1, 2, 3], [1, 0, 2, 3]], "repeats"),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "overlap"),
        ([*CORNER, [0.2, 0.2, 2]], [[0, 1, 2, 3], [4, 2, 0, 1]], "overlap"),
        (SQUARE, HALVES + 1, "pass cells - 1"),
        (SQUARE, HALVES - 1, "index -1, which is no point"),
        ([[0, 0], [1, 0], [np.nan, 1]], [[0, 1, 2]], "points holds NaN"),
        (SQUARE * 1e200, HALVES, "overflow"),
        (RAISED, HALVES, "surface in space"),
        (SQUARE, [[0, 1, 2, 3]], "other types"),
        (SQUARE, [[0, 1, 2], [0, 1, 2, 3]], "ragged"),
        (SQUARE, [], "at least one cell"),
        ([0, 1, 2], [[0, 1], [1, 2]], "An interval is the pair"),
        (FINE.p, FINE.t, r"points.T, cells.T"),
        (FINE.p.T, FINE.t, "pass cells.T"),
    ],
)
def test_a_bad_mesh_is_refused_with_its_cause(points, cells, cause):
    with pytest.raises(ValueError, match=cause):
        Mesh(points, cells)


def test_indices_must_be_integers():
    with pytest.raises(TypeError, match=r"astype\(int\)"):
        Mesh(SQUARE, HALVES.astype(float))


def test_a_mesh_holds_frozen_copies_and_ignores_orientation_and_unused_points():
    points, cells = np.vstack([SQUARE, [9, 9]]), np.array([[0, 1, 2], [0, 3, 2]], np.uint8)
    mesh = Mesh(points, cells)
    points[:], cells[:] = 0, 0
    for each in (mesh, pickle.loads(pickle.dumps(mesh))):
        assert not each.points.flags.writeable
        assert not each.cells.flags.writeable
        assert_allclose(each._volumes, 0.5)
        assert_array_equal(each._bounds(points), [[0, 0], [1, 1]])
        assert "_tree" not in vars(each)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("kind", ["graded", "stretched", "far"])
def test_points_are_found_in_their_cells(kind, dimension):
    rng = np.random.default_rng(0)
    side = np.linspace(0, 1, 6) ** (12 if kind == "graded" else 1)
    grid = (skfem.MeshTri, skfem.MeshTet)[dimension - 2].init_tensor(*[side] * dimension)
    points = grid.p.T
    if kind != "graded":
        turn = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
        points = (points * [1e5, 1, 1][:dimension]) @ turn + 5e6 * (kind == "far")
    mesh = Mesh(points, grid.t.T)
    corners = mesh.points[mesh.cells]
    shares = rng.dirichlet(np.full(dimension + 1, 5), (2, len(corners)))
    x = np.einsum("nki,kij->nkj", shares, corners)
    assert_array_equal(mesh._locate(x), [np.arange(len(corners))] * 2)
    on_faces = [points, corners[:, 1:].mean(axis=1), *mesh._probes(None)]
    assert (mesh._find(np.vstack(on_faces)) >= 0).all()
    assert mesh._locate(x[:, :0]).shape == (2, 0)


@pytest.mark.parametrize("x", [[0.5, 0.5], [1 + 1e-12, 0.2], [np.nan, 0], [np.inf, 0]])
def test_a_point_in_a_hole_or_outside_is_refused(x):
    grid = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 4)] * 2)
    holed = as_domain(grid.remove_elements(lambda c: abs(c - 0.5).max(axis=0) < 1 / 6))
    with pytest.raises(ValueError, match="outside the domain"):
        holed._locate(np.array([[0.1, 0.1], x]))


def test_many_points_are_found_as_few_are():
    cube = skfem.MeshTet().refined(1)
    mesh = Mesh(cube.p.T**3, cube.t.T)
    x = np.random.default_rng(0).uniform(-0.1, 1.1, (1000, 3))
    x[0] = np.nan
    cells = mesh._find(x)
    assert_array_equal(cells >= 0, (abs(x - 0.5) <= 0.5).all(axis=1))
    assert_array_equal(mesh._find(np.array([x] * 40)), [cells] * 40)


def test_meshes_of_other_libraries_equal_their_arrays():
    blocks = [("line", [[0, 1]]), ("triangle", HALVES[:1]), ("triangle", HALVES[1:])]
    require_same_domain(as_domain(meshio.Mesh(RAISED, blocks)), Mesh(SQUARE, HALVES))
    require_same_domain(as_domain(FINE), Mesh(FINE.p.T, FINE.t.T))
    solid = meshio.Mesh(CORNER, [("triangle", [[0, 1, 2]]), ("tetra", [[0, 1, 2, 3]])])
    assert_allclose(as_domain(solid)._volumes, [1 / 6])
    with pytest.raises(ValueError, match="different domains"):
        require_same_domain(Mesh(SQUARE, HALVES), Mesh(2 * SQUARE, HALVES))


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        (skfem.MeshQuad(), "MeshQuad1 of scikit-fem"),
        (skfem.MeshTri2(), "not first-order"),
        (skfem.MeshLine(), "An interval is the pair"),
        (meshio.Mesh(RAISED, [("triangle", HALVES), ("quad", [[0, 1, 2, 3]])]), "'quad'"),
        (meshio.Mesh(RAISED, [("triangle6", [[0, 1, 2, 0, 1, 2]])]), "'triangle6'"),
        (meshio.Mesh(CORNER, [("triangle", [[1, 2, 3]])]), "surface in space"),
    ],
)
def test_other_cells_of_other_libraries_are_refused(mesh, cause):
    with pytest.raises(ValueError, match=cause):
        as_domain(mesh)
