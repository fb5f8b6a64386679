"""The paper's form of a matrix of kernels, each of which has a low rank.

If K_ij(x, y) = p_ij(x)ᵀ q_ij(y), the whole kernel is pᵀ q, where p has the columns p_ij on member i
and q has the columns q_ij on member j, and both are 0 elsewhere. The factors on one site are first
brought into one space. Reducing p and q to minimal rank then gives the matrix AB of the system,
with its Jordan chains.

Shapes: n nodes in all; r terms of one block.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._inputs.budget import Budget
from ..._inputs.tolerance import Tolerance
from ..._typing import Array
from ..expansion import BalancedExpansion, Expansion, orthonormal_expansion
from ..extension import NO_EXTENSION, Extension
from ..site import Block, Site
from ..space import Held, Space
from .balance import units
from .layout import Layout
from .space import slices


class _Factors(NamedTuple):
    """One block as Σ p[k](x) sigma[k] q[k](y), up to `error` in norm."""

    p: Held
    sigma: Array
    q: Held
    error: float
    rank_is_exact: bool
    can_be_refined: bool


@dataclass(frozen=True, kw_only=True)
class _InUnits(BalancedExpansion):
    """An expansion whose scaling is constant on each member, so that its factors are resolved."""

    @cached_property
    def AB(self) -> Array:
        return np.asarray(self.sigma[:, None] * self.space.pairing(self.q, self.p))

    @property
    def limitation(self) -> str:
        return "rounding, or noise in the kernel, prevents it"


def system_expansion(
    layout: Layout, any_space: Callable[[Site], Space], tolerance: Tolerance, budget: Budget
) -> Expansion | None:
    """Return the expansion of the whole, or None if a block has none.

    `any_space` gives one for a site on which no factor lives.
    """
    factors: dict[Block, _Factors] = {}
    for (i, j), block in layout.blocks.items():
        if block not in factors:
            if (found := _factors(layout, i, j, tolerance, budget)) is None:
                return None
            factors[block] = found
    spaces = {site: _share_a_space(site, factors) or any_space(site) for site in set(layout.sites)}
    space = layout.space([spaces[site] for site in layout.sites])

    count, placed = len(layout.sites), {at: factors[b] for at, b in layout.blocks.items()}
    norms, errors = np.zeros((count, count)), np.zeros((count, count))
    for at, f in placed.items():
        sizes = f.p.space.norms(f.p.values) * f.sigma * f.q.space.norms(f.q.values)
        norms[at], errors[at] = sizes.max(initial=0), f.error
    sizes = np.array([spaces[site].size for site in layout.sites])

    def in_units(unit: Array) -> Expansion:
        ratios = unit / unit[:, None]
        left = [(i, f.p, f.sigma * ratios[i, j]) for (i, j), f in placed.items()]
        right = [(j, f.q, np.ones(len(f.sigma))) for (i, j), f in placed.items()]
        (p, p_formula), (q, q_formula) = (_stacked(layout, space, spaces, s) for s in (left, right))
        error = float(np.hypot.reduce((errors * ratios).ravel()))
        found = orthonormal_expansion(space, p, q, error, p_formula, q_formula)
        has_all = len(found.sigma) == p.shape[1]
        return replace(
            found,
            rank_is_exact=has_all and all(f.rank_is_exact for f in factors.values()),
            can_be_refined=any(f.can_be_refined for f in factors.values()),
        )

    plain, unit = in_units(np.ones(count)), units(norms)
    if (unit == 1).all():
        return plain
    return replace(plain, balanced=_in_given_units(layout, in_units(unit), unit, sizes))


def _factors(
    layout: Layout, i: int, j: int, tolerance: Tolerance, budget: Budget
) -> _Factors | None:
    """Return the factors of the block between two members, each in a space of its own."""
    block = layout.blocks[i, j]
    if block.source is block.target:
        own = block.alone.expansion(tolerance, budget)
        if own is None or not np.isfinite(own.error):
            return None
        p, q = Held(own.space, own.p, own.p_extension), Held(own.space, own.q, own.q_extension)
        return _Factors(p, own.sigma, q, own.error, own.rank_is_exact, own.can_be_refined)
    if (separated := block.separated(tolerance, budget)) is not None:
        return _Factors(*separated, rank_is_exact=False, can_be_refined=False)
    if (found := block.factors(tolerance, budget)) is None:
        return None
    (kernel, error), rank = found, found[0].A.shape[1]
    try:
        left = layout.pieces[i].resolve(kernel.left, rank)
        right = layout.pieces[j].resolve(kernel.right, rank)
    except (ValueError, NotImplementedError):  # as for a factor with no norm; refinement may do
        return None
    p_norms, q_norms = (side.space.norms(side.values) for side in (left, right))
    total = error + float(np.sum(left.errors * q_norms + p_norms * right.errors))
    return _Factors(Held(*left[:3]), np.ones(rank), Held(*right[:3]), total, not error, error > 0)


def _share_a_space(site: Site, factors: dict[Block, _Factors]) -> Space | None:
    """Move all the `factors` on a `site` into one space, and return it; None if there are none."""
    sides = [(b, "p") for b in factors if b.target is site]
    sides += [(b, "q") for b in factors if b.source is site]
    sides = [(block, side) for block, side in sides if len(factors[block].sigma)]
    if not sides:
        return None
    old: list[Held] = [getattr(factors[block], side) for block, side in sides]
    places = slices(f.values.shape[1] for f in old)
    identity = np.eye(places[-1].stop)
    # Side by side, the functions are a sum, for which a space knows how to refine itself.
    whole, *others = (_mixed(f, identity[own]) for f, own in zip(old, places, strict=True))
    for f in others:
        whole = whole.space.combined(whole, f, np.add)
    for (block, side), before, own in zip(sides, old, places, strict=True):
        f, after = factors[block], _mixed(whole, identity[:, own])
        partner = f.q if side == "p" else f.p
        lost = _distances(before, after) * f.sigma * partner.space.norms(partner.values)
        factors[block] = f._replace(**{side: after}, error=f.error + float(lost.sum()))  # type: ignore[arg-type]
    return whole.space


def _mixed(f: Held, matrix: Array) -> Held:
    return f._replace(values=f.values @ matrix, extension=f.extension @ matrix)


def _distances(before: Held, after: Held) -> Array | float:
    """Return how far r functions have moved in L2(|w|), by the nodes of their first space."""
    space = before.space
    if after.space is space or space.exact:
        return 0.0
    gaps = after.space.evaluate(after.values, space.nodes) - space.evaluate(
        before.values, space.nodes
    )
    return np.asarray(np.sqrt(abs(space.weights) @ abs(gaps) ** 2))


def _stacked(
    layout: Layout,
    space: Space,
    spaces: Mapping[Site, Space],
    sides: Sequence[tuple[int, Held, Array]],
) -> tuple[Array, Extension]:
    """Return side by side some functions, each given by its member, and with a factor for it."""
    places = slices(len(scales) for _, _, scales in sides)
    identity = np.eye(places[-1].stop if places else 0)
    values, formulas = [], []
    for member, site in enumerate(layout.sites):
        own = [
            _mixed(f, scales[:, None] * identity[columns])
            for (i, f, scales), columns in zip(sides, places, strict=True)
            if i == member and len(scales)
        ]
        values.append(sum((f.values for f in own), np.zeros((spaces[site].size, len(identity)))))
        formula = sum((f.extension for f in own), NO_EXTENSION)
        is_zero = not own and not spaces[site].covers_domain
        formulas.append(Extension.constant(np.zeros(len(identity))) if is_zero else formula)
    return np.concatenate(values), layout.extension(space, formulas)


def _in_given_units(layout: Layout, found: Expansion, unit: Array, sizes: Array) -> _InUnits:
    """Return an expansion that was `found` in the members' `unit`s, with the user's p and q."""
    at_nodes = unit.repeat(sizes)
    return _InUnits(
        found.space,
        found.p * at_nodes[:, None],
        found.sigma,
        found.q / at_nodes[:, None],
        found.error,
        False,
        layout.rescaled(found.space, found.p_extension, unit),
        layout.rescaled(found.space, found.q_extension, 1 / unit),
        found.rank_is_exact,
        found.can_be_refined,
        scaling=1 / at_nodes,
        p_has_norm=True,
        q_has_norm=True,
    )
