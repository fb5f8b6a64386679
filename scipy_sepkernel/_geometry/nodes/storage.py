"""The stored form of functions on nodes: the user's rule, and its weights times the weight."""

from ..._inputs.domains import Nodes
from ..storage import Basis, Entries, Group, SpaceForm, Uncovered
from .space import NodeSpace


def _write(space: NodeSpace) -> Entries:
    assert isinstance(space.domain, Nodes)
    return {"x": space.nodes, "rule_weights": space.domain.weights, "weights": space.weights}


def _read(group: Group) -> Basis:
    x = group.array("x", "f")
    group.require(x.ndim in (1, 2) and x.size, "x", "have the shape (n,) or (n, d)")
    domain = Nodes(x, group.array("rule_weights", "fc", x.shape[:1]))
    return Basis(NodeSpace(domain, group.array("weights", "fc", x.shape[:1])), len(x))


FORMS = [SpaceForm("nodes", NodeSpace, _write, _read, lambda space: Uncovered("off the nodes"))]
