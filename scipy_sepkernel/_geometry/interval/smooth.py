"""Separate a smooth callable kernel: interpolate it in both variables, and cut to its rank."""

import numpy as np
from scipy import linalg

from ..._inputs.recorded import guarded
from ..._inputs.tolerance import Tolerance
from ..._linalg.faint import faint_nodes
from ..._typing import EPS, Array, Function
from ..expansion import Expansion, orthonormal_expansion
from ..extension import Extension
from .fit import FULL_PRECISION
from .frame import Frame
from .kernel_sampling import KernelSampler
from .mesh import CompositeRule, PanelMesh
from .remesh import refined
from .space import PanelSpace

# Past these, product integration is the cheaper way.
_MOST_NODES, _HIGHEST_RANK = 2000, 400
# Refinement that has not gained this factor twice running has met noise or roughness.
_PROGRESS = 4.0
# Only below this, relative to the kernel, is a lack of progress put down to noise.
_NOISE = 3e-12


class KernelColumns:
    """The functions x -> K(x, y[j]), or x -> K(y[j], x) if `transposed`."""

    def __init__(self, kernel: Function, y: Array, transposed: bool = False) -> None:
        self._kernel, self._y, self._order = kernel, y, -1 if transposed else 1

    def __call__(self, x: Array) -> Array:
        values: Array = self._kernel(*(x[:, None], self._y[None])[:: self._order])
        return values


def _by_columns(columns: KernelColumns, mix: Array, frame: Frame) -> Extension:
    """Return the extension ``columns(x) @ mix``, which notices if the kernel changes."""
    probes = frame.at(np.array([0.1273, 0.4513, 0.8191]))
    return Extension.of(guarded(columns, probes, "kernel"), mix)


def nystrom(kernel: Function, space: PanelSpace, values: Array) -> Extension:
    """Return T f at points far from the weight's mass, where the mesh's own rule is enough."""
    fine, weights = space.quadrature(values)
    used = abs(weights) > 0
    columns = KernelColumns(kernel, space.mesh.fine.points.floats()[used])
    return _by_columns(columns, (weights[:, None] * fine)[used], space.mesh.frame)


def separate(
    sampler: KernelSampler, mesh: PanelMesh, tolerance: Tolerance, max_size: int, has_limits: bool
) -> Expansion | None:
    """Return the kernel's expansion to about full precision, or None if it has no short one."""
    history = [np.inf, np.inf]
    while mesh.size <= min(_MOST_NODES, max_size):
        space = PanelSpace(mesh, sampler.weight)
        roots = np.sqrt(abs(space.weights))
        # Nodes by checks never meets the diagonal, where the kernel may be 0/0.
        table = mesh.resample(
            _table(sampler, mesh, mesh.nodes, mesh.checks).T, mesh.checks, mesh.nodes
        ).T
        scaled = roots[:, None] * table * roots
        size = float(linalg.norm(scaled.ravel(), check_finite=False))
        if not np.isfinite(size):
            return None
        size = size or 1.0
        masses = _masses(sampler, mesh, roots)
        lost = np.maximum(*(_lost(mesh, t * roots / size, masses) for t in (table, table.T)))
        if not np.isfinite(lost).all():
            return None
        history.append(float(linalg.norm(lost)))
        noisy = history[-1] < _NOISE and history[-1] * _PROGRESS > history[-2]
        noisy &= lost.argmax() not in mesh.tails
        if lost.max() <= FULL_PRECISION / 8 or noisy:
            other = mesh.resample(
                _table(sampler, mesh, mesh.checks, mesh.nodes), mesh.checks, mesh.nodes
            )
            gap = roots[:, None] * (other - table) * roots / size
            noise = float(linalg.norm(gap.ravel())) / 2 + float(lost[mesh.tails].sum())
            lost = _missed(sampler, mesh, table / size, size)
            if noise > max(tolerance.rtol / 10, 1e-12):
                return None
            if lost.max() <= 30 * noise + 4 * FULL_PRECISION:
                return _expansion(sampler, space, (table + other) / 2, noise * size, has_limits)
        elif history[-1] * _PROGRESS > history[-3] and mesh.size > _MOST_NODES / 4:
            return None
        bar = max(FULL_PRECISION / 8, lost.max() * 1e-6)
        finer = refined(mesh, lost / bar, _rough(mesh, lost, history))
        if finer is mesh:
            return None
        mesh = finer
    return None


def _table(
    sampler: KernelSampler, mesh: PanelMesh, rows: CompositeRule, columns: CompositeRule
) -> Array:
    x, y = rows.points.take((slice(None), None)), columns.points.take(None)
    lag = (y.anchor - x.anchor) + (y.offset - x.offset) if sampler.needs_exact_lag else None
    needed = None
    if sampler.weight is not None:
        needed = (sampler.weight(rows.points, mesh) != 0) & (
            sampler.weight(columns.points, mesh).T != 0
        )
    return np.nan_to_num(sampler(x, y, lag, needed, mesh, mesh), copy=False)


def _masses(sampler: KernelSampler, mesh: PanelMesh, roots: Array) -> Array:
    """Return the weight's mass on each panel. A tail's lies at its start, well before its node."""
    masses, grid = mesh.nodes.total(roots**2), mesh.checks
    if mesh.tails and sampler.weight is not None:
        at_checks = grid.total(grid.dx * abs(sampler.weight(grid.points, mesh)[:, 0]))
        masses[mesh.tails] = at_checks[mesh.tails]
    return masses


def _lost(mesh: PanelMesh, columns: Array, masses: Array) -> Array:
    """Return, for each panel, the L2 size of the last coefficients of all `columns` together."""
    roots = np.sqrt(masses)[:, None]  # first, since far out only the product is of modest size
    coefficients = mesh.coefficients(columns * roots[mesh.nodes.owner], mesh.nodes)
    sizes = np.array([panel.size for panel in mesh.panels])
    index = np.arange(len(sizes))
    last = np.hypot(
        *(np.linalg.norm(coefficients[index, (sizes - k).clip(0)], axis=1) for k in (1, 2))
    )
    for i in mesh.tails:  # all of a tail is lost, and it starts at the size of the node beside it
        last[i] = 4 * max(last[i], np.linalg.norm(columns[-2 if i else 1] * roots[i]))
    return np.asarray(last / 4)


def _rough(mesh: PanelMesh, lost: Array, history: list[float]) -> Array:
    """Return the ends to grade towards: those where halving has brought only algebraic gains."""
    slow = history[-1] * 2**8 > history[-2] and history[-1] < 1e-2
    worst = (lost > lost.max() / 8) & slow
    narrowest = 2 * min(panel.width for panel in mesh.panels)
    ends = [
        [not p.left[1], not p.right[1]] if p.width < narrowest else [False] * 2 for p in mesh.panels
    ]
    graded = np.zeros((len(lost), 2), dtype=bool)
    for i, (_, side) in mesh.graded.items():
        graded[i, int(side < 0)] = True
    rough: Array = graded | (np.array(ends) & worst[:, None] & (worst.sum() <= 2 < len(lost)))
    return rough


def _missed(sampler: KernelSampler, mesh: PanelMesh, table: Array, size: float) -> Array:
    """Return, for each panel, how far the interpolant is from the survey's own samples."""
    survey = sampler.survey
    rows = mesh.evaluate(mesh.coefficients(table, mesh.nodes), survey.x)
    errors = abs(
        mesh.evaluate(mesh.coefficients(rows.T, mesh.nodes), survey.y).T - survey.grid / size
    )
    errors = np.nan_to_num(errors, posinf=0.0) * (survey.x[1] - survey.x[0])
    if sampler.weight is not None:
        errors *= np.sqrt(abs(sampler.weight.at(survey.x)) * abs(sampler.weight.at(survey.y)).T)
    missed = np.zeros(len(mesh.panels))
    np.maximum.at(missed, mesh.locate(survey.x), errors.max(axis=1))
    np.maximum.at(missed, mesh.locate(survey.y), errors.max(axis=0))
    return missed


def _expansion(
    sampler: KernelSampler, space: PanelSpace, table: Array, noise: float, has_limits: bool
) -> Expansion | None:
    roots = np.sqrt(abs(space.weights))
    scaled = roots[:, None] * table * roots
    basis = _row_space(scaled, noise)
    if basis is None:
        return None
    u, sigma, vh = linalg.svd(scaled @ basis, full_matrices=False, lapack_driver="gesvd")
    keep = sigma > EPS * sigma[0]
    # p and q are images under K, so they have values where the weight has none.
    p_mix = roots[:, None] * (basis @ vh[keep].conj().T)
    q_mix = roots[:, None] * u[:, keep].conj() / sigma[keep]
    p, q = table @ p_mix, table.T @ q_mix
    solid = ~faint_nodes(roots) & (roots > 0)
    q[solid] = (vh[keep] @ basis.conj().T).T[solid] / roots[solid, None]
    if has_limits:
        return orthonormal_expansion(space, p, q, noise)
    used = roots > 0
    p_extension, q_extension = (
        _by_columns(
            KernelColumns(sampler.kernel, space.nodes[used], flip), mix[used], sampler.frame
        )
        for flip, mix in ((False, p_mix), (True, q_mix))
    )
    return orthonormal_expansion(space, p, q, noise, p_extension, q_extension)


def _row_space(matrix: Array, noise: float) -> Array | None:
    """Return orthonormal columns that span the rows of `matrix` up to `noise`, if few will."""
    n = len(matrix)
    if n <= 100:
        return np.eye(n)
    generator, unit = np.random.default_rng(0), abs(matrix).max() or 1.0
    for count in (32, 96, 224, _HIGHEST_RANK):
        if 3 * count > 2 * n:
            return np.eye(n)
        sketch = matrix.conj().T @ generator.standard_normal((n, count)) / unit
        basis: Array = np.linalg.qr(sketch)[0]
        rest = (matrix - (matrix @ basis) @ basis.conj().T) / unit
        if np.linalg.norm(rest) <= 2 * noise / unit + 8 * EPS * np.linalg.norm(matrix / unit):
            return basis
    return None
