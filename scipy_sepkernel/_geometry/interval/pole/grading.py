"""How the mesh of an equation with a pole is graded, and which solutions need an L2 norm.

At a break the solution goes like a power of the distance, whose real part is above -1/2. It may be
complex, and then oscillates without end.

Shapes: n nodes, P panels, m functions.
"""

import numpy as np

from ...._typing import Array
from ..panels.mesh import PanelMesh

# What a cap causes on the panels beyond it does not grow by more than this from one to the next.
_STEADY = 2.0
# A function that nears its limit more slowly than this power of the distance never settles.
_LEAST_POWER = 0.1
# That is judged beside caps that are narrower than this share of the core.
_DEEP = 1e-12


def excess_moved_to_caps(mesh: PanelMesh, excess: Array, rough: Array) -> tuple[Array, Array]:
    """Return the (P,) `excess` and the (P, 2) `rough` ends, with each cap's effect put on the cap.

    The pole carries the error of a cap to the panels beyond it. Halving those would gain nothing.
    """
    moved, rough = excess.copy(), rough.copy()
    for cap, (_, side) in mesh.caps.items():
        if excess[cap] > 1:
            rough[cap, 0 if side > 0 else 1] = True
            step = int(side)
            level = max(excess[cap], excess[cap + step])
            for i in range(cap + step, len(excess) if step > 0 else -1, step):
                if i in mesh.caps or mesh.panels[i].tail or excess[i] > _STEADY * level:
                    break
                moved[i], level = 0.0, excess[i]
    return moved, rough


def unsettled(mesh: PanelMesh, values: Array) -> Array:
    """Return which functions with these (n, m) `values` come to no limit at some break."""
    found, peaks = np.zeros(values.shape[1], bool), abs(values).max(axis=0)
    for cap in mesh.caps:
        if (share := mesh.panels[cap].width / mesh.frame.length) < _DEEP:
            own = values[mesh.nodes.panel == cap]
            found |= abs(own - own[len(own) // 2]).max(axis=0) > share**_LEAST_POWER * peaks / 8
    return found
