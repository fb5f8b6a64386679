"""Pictures of functions on meshes."""

import numpy as np
import pytest
import skfem
from matplotlib.collections import TriMesh
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from scipy_sepkernel import karhunen_loeve, orthonormalize
from scipy_sepkernel._inputs.domains import as_domain
from scipy_sepkernel._linalg.simplex import diameters, face_normals
from scipy_sepkernel._results.triangles import triangles_to_draw


def holed(count):
    grid = skfem.MeshTri.init_tensor(*[np.linspace(0, 3, count + 1)] * 2)
    return as_domain(grid.remove_elements(lambda centres: abs(centres - 1.5).max(axis=0) < 0.5))


@pytest.mark.parametrize("count", [3, 60])
def test_triangles_are_neither_coarse_nor_too_many_and_leave_the_hole_empty(count):
    points, triangles = triangles_to_draw(holed(count), 30)
    corners = points[triangles]
    assert len(triangles) <= 2 * 30**2
    assert diameters(corners).max() <= 0.5
    assert abs(corners.mean(axis=1) - 1.5).max(axis=1).min() > 0.4
    assert_allclose(abs(face_normals(corners)[1]).sum() / 2, 8, rtol=0.04)


def test_the_modes_of_a_field_are_filled_triangles():
    field = karhunen_loeve(lambda x, y: 1 + np.sum(x * y, axis=-1), holed(3), k=2)
    tiles = field.plot(Figure().subplots()).collections
    assert [type(tile) for tile in tiles] == [TriMesh, TriMesh]
    x = triangles_to_draw(holed(3), 200)[0]
    assert_allclose(tiles[0].get_array(), field.eigenvalues[0] ** 0.5 * field.eigenfunctions[0](x))


def test_functions_on_tetrahedra_are_refused():
    with pytest.raises(ValueError, match="evaluate them on a plane"):
        orthonormalize([lambda x: x[..., 0]], skfem.MeshTet()).plot()
