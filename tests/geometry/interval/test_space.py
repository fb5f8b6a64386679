"""Moving functions from one mesh to another."""

import numpy as np
import pytest

from scipy_sepkernel._geometry.interval.panels.frame import Frame
from scipy_sepkernel._geometry.interval.panels.remesh import first_mesh, refined
from scipy_sepkernel._geometry.interval.spaces.space import PanelSpace
from scipy_sepkernel._inputs.domains import Interval
from tests.geometry.interval.meshes import distances, graded_mesh


def refined_everywhere(mesh):
    count = len(mesh.panels)
    return refined(mesh, np.full(count, 1e3), np.zeros((count, 2), dtype=bool))


@pytest.mark.parametrize("point", [1.0, 0.375])
def test_transfer_is_exact_at_nodes_that_floats_cannot_tell_apart(point):
    coarse = graded_mesh(Frame(Interval(0.0, 1.0), 0.0, 1.0), point, 1e-40)
    fine = refined_everywhere(coarse)
    values = np.log(distances(coarse.nodes.points, point))[:, None]
    found = PanelSpace(coarse, None).transfer(values, PanelSpace(fine, None))[:, 0]
    # A logarithmic panel holds a logarithm exactly.
    d = distances(fine.nodes.points, point)
    deep = (d > 1e-40) & (d < 1e-16)
    assert deep.sum() > 20
    np.testing.assert_allclose(found[deep], np.log(d[deep]), rtol=1e-12)


def test_transfer_carries_on_the_decay_of_a_tail():
    coarse = first_mesh(Frame(Interval(0.0, np.inf), 0.0, 1.0))
    space, finer = PanelSpace(coarse, None), PanelSpace(refined_everywhere(coarse), None)
    values = np.where(space.nodes < 1, space.nodes, space.nodes**-3.0)[:, None]
    far = finer.nodes > space.nodes[-1]
    assert far.any()
    found = space.transfer(values, finer)[far, 0]
    np.testing.assert_allclose(found, finer.nodes[far] ** -3.0, rtol=1e-10)


def test_transfer_to_another_frame_of_the_same_domain():
    domain = Interval(0.0, 1.0)
    space = PanelSpace(first_mesh(Frame(domain, 0.0, 1.0)), None)
    other = PanelSpace(first_mesh(Frame(domain, 0.0, 1.0, (0.3,))), None)
    found = space.transfer(np.exp(space.nodes)[:, None], other)[:, 0]
    np.testing.assert_allclose(found, np.exp(other.nodes), rtol=1e-13)
