"""The work that one call may do.

Refinement can go on for ever, so a call has a budget of kernel values and of dense linear
algebra. Work is charged before it is done. It is counted, never timed, so that a call ends at
the same place on every machine.

The first look at a kernel and the search for a low-rank form are not charged: constants bound
their sizes.
"""

from typing import Any

from .validate import as_count

# A dense complex matrix of this order, its factors and its check rows stay near 1 GB.
DEFAULT_MAX_SIZE = 4096
# Values of a cheap vectorised kernel that take about ten seconds.
_KERNEL_VALUES = 6e8
# LU factorisations of the largest matrix. Orders that grow by a fifth at each step cost 2.4 of
# them in all.
_FACTORISATIONS = 3


class LimitReached(Exception):
    """Refinement may not go on. The message gives the cause, as a clause."""

    cure = "Raise rtol"


class SizeLimitReached(LimitReached):
    """Refinement could go on with a larger `max_size`."""

    cure = "Raise rtol or max_size"


class Budget:
    """What is left of a call's kernel values and dense algebra, and its largest matrix.

    A kernel value counts 1 if it is one entry of a cheap vectorised call, and more in proportion
    to its time. An LU factorisation of order n counts n³.
    """

    def __init__(self, max_size: int = DEFAULT_MAX_SIZE) -> None:
        self.max_size = max_size
        self.values_left = _KERNEL_VALUES
        self._algebra_left = _FACTORISATIONS * float(max(max_size, DEFAULT_MAX_SIZE)) ** 3
        self._whole: Budget | None = None

    def part(self, share: float) -> "Budget":
        """Return a budget for a side problem: a `share` of what is left, and charged to this."""
        part = Budget(self.max_size)
        part.values_left, part._algebra_left = share * self.values_left, share * self._algebra_left
        part._whole = self
        return part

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

    def charge_algebra(self, cost: float) -> None:
        """Charge dense algebra that is about to be done, or raise if too little is left."""
        if cost > self._algebra_left:
            raise LimitReached("the work limit was reached")
        self._algebra_left -= cost
        if self._whole is not None:
            self._whole.charge_algebra(cost)


def as_budget(max_size: Any) -> Budget:
    """Check the user's `max_size`, and return a full budget."""
    return Budget(DEFAULT_MAX_SIZE if max_size is None else as_count(max_size, "max_size"))
