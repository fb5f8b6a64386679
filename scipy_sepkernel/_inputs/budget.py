"""The work that one call may do.

Refinement can go on for ever, so a call has a budget of kernel values, of dense linear algebra,
and of spectral decompositions. Work is charged before it is done. It is counted, never timed, so
that a call ends at the same place on every machine.

The limits are there to end work that gets nowhere. A task that is asked for many modes or many
equations *grants* itself their cost, for as long as it has evidence that an answer will come.

The first look at a kernel and the search for a low-rank form are not charged: constants bound
their sizes.
"""

import math
from typing import Any

from .validate import as_count

# A dense complex matrix of this order, its factors and its check rows stay near 1 GB.
DEFAULT_MAX_SIZE = 4096
# Values of a cheap vectorised kernel that take about ten seconds.
_KERNEL_VALUES = 6e8
# LU factorisations of the largest matrix. Orders that grow by a fifth at each step cost 2.4 of
# them in all.
_FACTORISATIONS = 3
# The dense algebra that takes as long as one kernel value.
ALGEBRA_PER_VALUE = _FACTORISATIONS * DEFAULT_MAX_SIZE**3 / _KERNEL_VALUES
# SVDs, eigendecompositions and Schur forms may cost this many of those in all. One alone may cost
# the second number, which is a few seconds: Ctrl-C must wait for it.
_DECOMPOSITIONS, _LARGEST_DECOMPOSITION = 5, 3
# A matrix that the user's own nodes define gets the decompositions of a `max_size` that is this
# many times larger, so that a Hermitian one of order `max_size` can be taken whole. One that is
# too large to be stored gets more in proportion, up to the second factor, since its products are
# dearer than its decompositions.
_EXACT_MARGIN, _MOST_EXACT_MARGIN = 1.3, 2.0


class LimitReached(Exception):
    """Refinement may not go on. The message gives the cause, as a clause."""

    cures: tuple[str, ...] = ()
    """The arguments, other than the tolerance, which it would help to raise."""


class SizeLimitReached(LimitReached):
    """Refinement could go on with a larger `max_size`."""

    cures = ("max_size",)


class AlgebraLimitReached(LimitReached):
    """Too little dense algebra is left for another attempt."""


class DecompositionLimitReached(SizeLimitReached):
    """A decomposition is too dear for the budget, which grows with `max_size`."""

    def __init__(self, enough: int) -> None:
        super().__init__("the work limit for eigenvalues was reached")
        self.enough = enough
        """A `max_size` under which the work so far, and this step, would be allowed."""

    def refusal(self, task: str, cure: str) -> ValueError:
        """Return the error for a `task` that is left without any answer."""
        return ValueError(
            f"{task} would take more than the work limit allows. {cure}, or raise max_size, "
            f"which sets that limit, to {self.enough} or more."
        )


class Budget:
    """What is left of a call's kernel values and dense algebra, and its largest matrix.

    A kernel value counts 1 if it is one entry of a cheap vectorised call, and more in proportion
    to its time. An LU factorisation of order n counts n³.
    """

    def __init__(self, max_size: int = DEFAULT_MAX_SIZE) -> None:
        self.max_size = max_size
        self.values_left = _KERNEL_VALUES
        self._algebra_left = self.usual_algebra
        self._whole: Budget | None = None
        self._margin = 1.0
        self._granted = 0.0  # up to this value of `decomposed`, no decomposition is refused
        self.decomposed = 0.0
        """The cost of the decompositions so far."""

    def part(self, share: float) -> "Budget":
        """Return a budget for a side problem: a `share` of what is left, and charged to this."""
        part = Budget(self.max_size)
        part.values_left, part._algebra_left = share * self.values_left, share * self._algebra_left
        part._whole = self
        return part

    @property
    def usual_algebra(self) -> float:
        """The dense algebra with which a call starts."""
        return _FACTORISATIONS * float(self._largest_order) ** 3

    def renew(self) -> None:
        """Restore the kernel values and the dense algebra, for a new problem in the same call."""
        self.values_left = _KERNEL_VALUES
        self.grant_algebra(self.usual_algebra)

    def grant_algebra(self, cost: float) -> None:
        """See that at least this much dense algebra is left."""
        self._algebra_left = max(self._algebra_left, cost)
        if self._whole is not None:
            self._whole.grant_algebra(cost)

    def grant_decompositions(self, cost: float) -> None:
        """See that further decompositions of this total cost are allowed."""
        self._granted = max(self._granted, self.decomposed + cost)

    @property
    def exhausted(self) -> bool:
        """Whether no kernel values are left."""
        return self.values_left < 0

    def require_size(self, order: int) -> None:
        """Raise unless a matrix of this order is allowed."""
        if order > self.max_size:
            raise self.size_limit()

    def size_limit(self) -> SizeLimitReached:
        """Return the exception for a matrix that would be too large."""
        return SizeLimitReached(f"max_size={self.max_size} was reached")

    def require_values(self, count: float) -> None:
        """Raise unless this many kernel values are left."""
        if count > self.values_left:
            raise LimitReached("the work limit was reached")

    def charge_values(self, count: float) -> None:
        """Charge kernel values that are about to be computed.

        This never raises, since a matrix that has been begun must be finished: ask
        `require_values` before beginning one.
        """
        self.values_left -= count
        if self._whole is not None:
            self._whole.charge_values(count)

    def forfeit_values(self) -> None:
        """Give up the kernel values that are left, because no number of them would do."""
        self.values_left = min(self.values_left, -1.0)

    def forfeit_algebra(self) -> None:
        """Give up the dense algebra that is left, because no amount of it would do."""
        self._algebra_left = -1.0

    @property
    def is_forfeit(self) -> bool:
        """Whether the dense algebra has been given up."""
        return self._algebra_left < 0

    def charge_algebra(self, cost: float) -> None:
        """Charge dense algebra that is about to be done, or raise if too little is left."""
        if cost > self._algebra_left:
            raise AlgebraLimitReached("the work limit was reached")
        self._algebra_left -= cost
        if self._whole is not None:
            self._whole.charge_algebra(cost)

    def allow_for_exact(self, size: int) -> None:
        """Widen the limit on decompositions for an exact space of this many nodes."""
        self._margin = min(max(_EXACT_MARGIN, size / self._largest_order), _MOST_EXACT_MARGIN)

    def require_decompositions(self, largest: float, total: float) -> None:
        """Raise unless decompositions of this `total` cost, and the `largest`, are allowed."""
        if self.decomposed + total <= self._granted:
            return
        needed = max(largest / _LARGEST_DECOMPOSITION, (self.decomposed + total) / _DECOMPOSITIONS)
        order = needed ** (1 / 3)
        if order > self._margin * self._largest_order:
            raise DecompositionLimitReached(1000 * math.ceil(order / 1000))

    def charge_decomposition(self, cost: float) -> None:
        """Charge an SVD, eigendecomposition or Schur form that is about to be done, or raise."""
        self.require_decompositions(cost, cost)
        self.decomposed += cost

    @property
    def _largest_order(self) -> int:
        return max(self.max_size, DEFAULT_MAX_SIZE)


def as_budget(max_size: Any) -> Budget:
    """Check the user's `max_size`, and return a full budget."""
    return Budget(DEFAULT_MAX_SIZE if max_size is None else as_count(max_size, "max_size"))
