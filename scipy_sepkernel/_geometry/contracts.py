"""What the tasks ask of a builder.

Every problem becomes the paper's problem, K(x, y) = p(x)ᵀ A q(y). An `Expansion` is that form
outright, for a kernel of low rank. A `Reduction` is T as a matrix on the values at the nodes
of a space, with the means to measure what it leaves out and to refine it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.measure import Measure
from .._inputs.validate import Goal
from .._linalg.matrices import LowRank, Matrix
from .._typing import Array, Function
from .space import Extension, Space, Term


@dataclass(frozen=True)
class Expansion:
    """K(x, y) = Σ p[i](x) sigma[i] q[i](y), at minimal rank.

    The columns of `p`, and those of `q`, are orthonormal in L2(|w|); `sigma` descends.
    """

    space: Space
    p: Array
    sigma: Array
    q: Array
    noise: float
    """The operator norm of what is left out: rounding, interpolation and truncation."""
    hermitian: bool
    """Whether K(x, y) = conj K(y, x) and w >= 0."""
    p_extension: Extension = ()
    q_extension: Extension = ()
    whole: bool = False
    """Whether the rank is known to be right, so that `noise` hides no further terms."""
    nystrom: Callable[[Array, bool], Term] | None = None
    """Maps f at the nodes to a formula for T f, or for its transpose's if True. It is given
    where, beyond the nodes, T f need not be a combination of `p`."""
    uncut: Callable[[Array, bool], Array] | None = None
    """Likewise maps f to T f at the nodes, with the terms that only a faint node would notice."""

    @cached_property
    def matrix(self) -> Array:
        """The paper's AB: T restricted to its range, in the basis p."""
        product: Array = self.sigma[:, None] * self.space.pairing(self.q, self.p)
        return product


@dataclass(frozen=True)
class Trouble:
    """Where an answer misses its target; numbers above 1 are too large."""

    residual: Array
    """At each check point, the residual over what is allowed there."""
    doubt: Array
    """At each check point, the quadrature's doubt over what is allowed there."""
    magnitude: Array
    """At each node, the size of the functions that T was applied to."""


class Reduction(ABC):
    """T as a matrix, with check points at which to test an answer.

    The check points are not nodes, and T is applied at them by a rule of their own, so a
    residual there is independent of what produced the answer.
    """

    space: Space
    matrix: Matrix
    """Maps f at the nodes to T f at the nodes."""
    checks: Array
    """The check points."""
    check_weights: Array
    """The integral of f |w| is about ``check_weights @ f(checks)``."""
    exposed: Array | None = None
    """Which check points count in a largest error, if not all: an extension covers the rest."""
    core: Array | None = None
    """With `exposed`, the nodes that set the scale of a function that grows beyond them."""
    discrete: bool = False
    """Whether the matrix is the problem itself, as on nodes."""
    diagonal_error: float = 0.0
    """The Frobenius norm of a discrete matrix's error, apart from rounding."""

    @property
    def size(self) -> int:
        """The order of the matrix problem."""
        return len(self.matrix.right) if isinstance(self.matrix, LowRank) else self.space.size

    @abstractmethod
    def sample(self, function: Function) -> tuple[Array, Array]:
        """Return the finite values of `function` at the nodes and at the check points."""

    @abstractmethod
    def interpolate(self, values: Array) -> Array:
        """Return the functions with these (n, m) `values` at the check points."""

    @abstractmethod
    def image(self, values: Array) -> Array:
        """Return T f at the check points."""

    @abstractmethod
    def doubt(self, values: Array) -> Array:
        """Return an estimate of the error of `image`, of the same shape."""

    @abstractmethod
    def envelope(self, sizes: Array) -> Array:
        """Return, at each node, the largest of the `sizes` at the check points near it."""

    @abstractmethod
    def refined(self, trouble: Trouble, goal: Goal) -> "Reduction | None":
        """Return a reduction that is better where the trouble is, or None if there is none.

        Raises `LimitReached` if it would pass ``goal.max_size`` or the work limit.
        """

    @abstractmethod
    def transposed(self) -> "Reduction":
        """Return the reduction of K(y, x) on the same space and check points."""

    def extrapolation_error(self, function: Function) -> Array | float:
        """Return the relative error of `sample` at the check points, beyond rounding."""
        return 0.0

    def place(self, check: int) -> str:
        """Return words for where a check point is."""
        return "near x = " + ", ".join(f"{x:.6g}" for x in np.ravel(self.checks[check]))

    def confirmed(self) -> "Reduction":
        """Return this reduction with any costly checks that wait for a converged answer."""
        return self

    def extension(self, values: Array) -> Extension:
        """Return a formula for T f at points beyond the space, if it has any."""
        return ()


class LimitReached(Exception):
    """A builder may not refine further; the message says which limit, and what to try."""


class NoTrace(Exception):
    """The kernel jumps or is unbounded on the diagonal; the message says which."""


class Builder(ABC):
    """One kernel on one measure. It may keep work, but no answer depends on what it kept."""

    measure: Measure

    @property
    @abstractmethod
    def nfev(self) -> int:
        """The number of kernel values used so far."""

    @property
    @abstractmethod
    def hermitian(self) -> bool:
        """Whether K(x, y) = conj K(y, x) and w >= 0, as far as sampling shows."""

    @abstractmethod
    def expansion(self, goal: Goal) -> Expansion | None:
        """Return the kernel in separable form, or None if its rank is not low."""

    @abstractmethod
    def start(self, goal: Goal, functions: Sequence[Function] = (), count: int = 0) -> Reduction:
        """Return a first reduction, within ``goal.max_size``, and start the work limit anew.

        Its checks must see every feature of the kernel and of `functions`, and it must be
        fine enough that none of the `count` leading eigenvalues can hide from it.
        """

    @abstractmethod
    def trace(self, goal: Goal) -> tuple[complex, float]:
        """Return the integral of K(x, x) w(x) and its error, or raise `NoTrace`."""

    @abstractmethod
    def unchanged(self) -> bool:
        """Return whether the user's callables still give the values that they gave."""
