"""Determinants from an expansion, or as the limit over finer and finer reductions."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from .._adapt.loop import refine
from .._geometry.contracts import Reduction, Trouble
from .._inputs.callables import Constant
from .._inputs.domains import Box, Interval, Nodes
from .._inputs.validate import Goal
from .._linalg.determinant import log_determinants
from .._status import Status
from .._typing import EPS, Array, Function
from .apply import double_integral, image
from .operator import Problem

# Two successive values may agree by chance: no step is believed to gain more than this.
_FASTEST = 200.0


@dataclass(frozen=True)
class Logs:
    """Logarithms of determinants, with the relative errors from refinement and from rounding."""

    logs: Array
    change: Array
    noise: Array
    goal: Goal
    real: bool
    size: int
    trouble: Trouble | None = None

    @property
    def error(self) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(self.logs.real + np.log(self.change + self.noise)))

    @property
    def settled(self) -> Array:
        relative = self.change + self.noise
        return np.asarray((relative <= self.goal.rtol) | (self.error < self.goal.atol * (1 + EPS)))

    @property
    def stuck(self) -> Array:
        """Where only rounding is left."""
        return np.asarray(self.change <= self.noise)

    @property
    def converged(self) -> bool:
        return bool(self.settled.all())


def determinants(problem: Problem, lam: Array, goal: Goal) -> tuple[Logs, Status, str]:
    builder = problem.builder
    expansion = builder.expansion(goal)
    if expansion is not None:
        matrix, nodes = expansion.matrix, min(expansion.space.size, goal.max_size)
        logs, sensitivity = log_determinants(matrix, lam)
        # Noise of this norm is spread over all entries, so any one direction has only a share.
        noise = sensitivity * (
            expansion.noise / np.sqrt(max(len(matrix), nodes / 4))
            + 2 * EPS * expansion.sigma.max(initial=0)
        )
        # What is left out has many small eigenvalues, and their sum counts.
        if not expansion.whole:
            noise += abs(lam) * expansion.noise * np.sqrt(nodes)
        noise += EPS * (1 + abs(logs.real)) * (lam != 0)
        found = Logs(logs, 0 * noise, noise, goal, not np.iscomplexobj(matrix), len(matrix))
        # On nodes the whole matrix, if it is allowed, leaves nothing out.
        whole = isinstance(builder.measure.domain, Nodes) and expansion.space.size <= goal.max_size
        if found.converged or not whole:
            return found, Status.ROUNDING, ""
    domain = builder.measure.domain
    # Digits are dear on a box, and its grid must have room to grow at least twice.
    share = 1e-2 if isinstance(domain, Box) else 1e-4
    traces = None
    if not isinstance(domain, Nodes):
        tight = replace(goal, rtol=max(goal.rtol * share, 32 * EPS), atol=0.0)
        traces = builder.trace(tight), double_integral(problem.derived(_there_and_back), tight)
    if isinstance(domain, Interval):
        # Uniform refinement would be slow to find narrow features and tails; T 1 finds them.
        first = image(builder, [Constant(1.0, ())], replace(goal, atol=0.0), count=4)[1].reduction
    else:
        start = math.sqrt(goal.rtol) if isinstance(domain, Box) else goal.rtol / 100
        first = builder.start(replace(goal, rtol=start), count=4)
    outcome = refine(first, _Sequence(lam, goal, traces), goal, price=min(len(lam), 30.0))
    return outcome.attempt, outcome.status, outcome.reason


def _there_and_back(kernel: Function, x: Array, y: Array) -> Array:
    values: Array = kernel(x, y) * kernel(y, x)
    return values


class _Sequence:
    """Determinants on finer and finer reductions, and their limit.

    A matrix lacks the far eigenvalues of a kinked kernel. Their sum, and their sum of squares,
    are put back from the exact traces of T and T², and what remains is extrapolated.
    """

    def __init__(self, lam: Array, goal: Goal, traces: Any) -> None:
        self._lam, self._goal, self._traces = lam, goal, traces
        self._history: list[Array] = []
        self._sizes: list[int] = []

    def __call__(self, reduction: Reduction) -> Logs:
        lam, dense = self._lam, reduction.matrix.compressed(reduction.space.roots)
        if dense is None:
            raise ValueError(
                f"A determinant on {reduction.space.size} nodes needs the whole matrix; raise "
                "max_size to allow that, or use fewer nodes."
            )
        matrix = dense[1]
        logs, sensitivity = log_determinants(matrix, lam)
        norm = float(linalg.norm(matrix.ravel()))
        noise = (
            (sensitivity * norm / np.sqrt(len(matrix)) + abs(lam) * norm + abs(logs.real)) * 2 * EPS
        )
        if reduction.discrete:  # equal weights round every entry of the diagonal the same way
            rounding = EPS / 2 * np.sqrt(len(matrix)) / np.where(lam == 0, 1, abs(lam))
            noise += sensitivity * (reduction.diagonal_error + rounding)
        else:
            doubt = reduction.doubt(np.ones((reduction.space.size, 1))).mean()
            noise += sensitivity * doubt / np.sqrt(len(matrix))
        found = Logs(
            logs, 0 * noise, noise, self._goal, not np.iscomplexobj(matrix), reduction.size
        )
        if self._traces is None:
            return found
        (trace, trace_error), (square, square_error) = self._traces
        once = logs - lam * (trace - matrix.trace())
        twice = once - lam**2 / 2 * (square - (matrix * matrix.T).sum())
        if self._sizes and self._sizes[-1] == reduction.size:  # the same mesh, checked more closely
            self._history.pop()
            self._sizes.pop()
        self._history.append(np.array([once, twice]))
        self._sizes.append(reduction.size)
        noise = noise + abs(lam) * trace_error
        # The square's own error grows as lam²; for large lam the slower sequence wins.
        noises = np.array([noise, noise + abs(lam) ** 2 / 2 * (square_error + EPS * abs(square))])
        limits, changes = _limit(np.array(self._history))
        changes = np.where(lam == 0, 0, changes)
        best = (changes + noises).argmin(axis=0), np.arange(len(lam))
        found = replace(found, logs=limits[best], change=changes[best], noise=noises[best])
        if (
            found.settled | (changes[0] <= noises[0]) | (found.stuck & (found.noise < 4 * noise))
        ).all():
            return found
        everywhere = np.full(len(reduction.checks), np.inf)
        return replace(
            found,
            trouble=Trouble(everywhere, np.zeros(len(everywhere)), np.ones(reduction.space.size)),
        )


def _limit(logs: Array) -> tuple[Array, Array]:
    """Return the limit along the first axis, by repeated Aitken steps, and its error."""
    last = logs[-1]
    terms = logs - last
    terms = terms.real + 1j * ((terms.imag + np.pi) % (2 * np.pi) - np.pi)
    limit, error = np.zeros_like(last), np.full(last.shape, np.inf)
    with np.errstate(all="ignore"):
        while len(terms) >= 3:
            steps = np.diff(terms, axis=0)
            estimate = np.maximum(abs(steps[-1]), abs(steps[-2]) / _FASTEST)
            # A slow sequence has much further to go than its last step.
            slow = (abs(steps[-1]) > abs(steps[-2]) / 2) & (estimate > 2**10 * EPS)
            estimate = np.where(slow, 8 * np.maximum(estimate, abs(steps[-2])), estimate)
            better = estimate < error
            limit, error = np.where(better, terms[-1], limit), np.where(better, estimate, error)
            ratio = steps[1:] / steps[:-1]
            terms = terms[2:] + np.where(abs(ratio) < 0.5, steps[1:] * ratio / (1 - ratio), 0)
    return last + limit, error
