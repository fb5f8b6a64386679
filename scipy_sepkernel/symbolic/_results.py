"""What the exact functions return.

The results have the attributes of their numerical namesakes, and print under the same headings.
The docstrings in _api.py describe them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy as sp

from .._results.solve import UNLISTED_NULL_SPACE
from .._status import Status
from ._roots import inverse


@dataclass(frozen=True, repr=False, kw_only=True)
class _ExactResult:
    """What all exact results share: the status, the conditions, and the printed forms."""

    status: Status
    message: str
    size: int
    conditions: sp.Basic

    # Nothing is rounded and the kernel is never sampled.
    error: ClassVar[sp.Expr] = sp.S.Zero
    nfev: ClassVar[int] = 0

    @property
    def success(self) -> bool:
        """Whether there is an answer, which is then exact."""
        return self.status >= 0

    def _rows(self) -> dict[str, Any]:
        """Return the values that this kind of result prints, by their labels."""
        raise NotImplementedError

    def _shown(self) -> dict[str, Any]:
        """Return all printed rows: `_rows`, the conditions if there are any, and the message."""
        conditions = {} if self.conditions == sp.true else {"conditions": self.conditions}
        return self._rows() | conditions | {"message": self.message}

    def __repr__(self) -> str:
        lines = (f"{name:>16}: {value}" for name, value in self._shown().items())
        return "\n".join([type(self).__name__.removeprefix("Exact"), *lines])

    def _repr_latex_(self) -> str:
        rows = (rf"{_latex(name)} & {_latex(value)}" for name, value in self._shown().items())
        return r"$\displaystyle \begin{array}{rl}" + r" \\ ".join(rows) + r"\end{array}$"


def _latex(value: Any) -> str:
    """Return the LaTeX of a label, a message or a SymPy object."""
    if isinstance(value, str):
        # MathJax and LaTeX disagree on how to escape an underscore in text.
        return rf"\text{{{value.replace('_', ' ').replace('&', 'and')}}}"
    return str(sp.latex(value))


@dataclass(frozen=True, repr=False, kw_only=True)
class ExactEigResult(_ExactResult):
    """The exact spectrum; see `separable_eig`. It unpacks as ``eigenvalues, eigenfunctions``."""

    eigenfunctions: list[sp.Lambda]  # the paper's φ
    psi: list[sp.Lambda]
    jordan: sp.ImmutableMatrix  # the paper's Σ
    block_sizes: tuple[int, ...]
    hermitian: bool

    complete: ClassVar[bool] = True

    @property
    def eigenvalues(self) -> sp.ImmutableMatrix:
        """The diagonal of `jordan`, as a column."""
        return sp.ImmutableMatrix(self.size, 1, lambda i, _: self.jordan[i, i])

    @property
    def characteristic_values(self) -> sp.ImmutableMatrix:
        """The inverses of the eigenvalues, as a column."""
        return self.eigenvalues.applyfunc(inverse)

    @property
    def residual(self) -> sp.ImmutableMatrix:
        """A column of zeros, since the eigenpairs are exact."""
        return sp.ImmutableMatrix.zeros(self.size, 1)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.eigenvalues, self.eigenfunctions))

    def _rows(self) -> dict[str, Any]:
        return {
            "equation": "T phi = mu phi",
            "eigenvalues": list(self.eigenvalues),
            "block_sizes": self.block_sizes,
            "eigenfunctions": self.eigenfunctions,
        }


@dataclass(frozen=True, repr=False, kw_only=True)
class ExactFredholmResult(_ExactResult):
    """An exact solution; see `solve_fredholm` and `fredholm2_separable`."""

    equation: str
    sol: sp.Lambda
    _nullspace: tuple[sp.Lambda, ...]
    fails_at: sp.Set = sp.S.EmptySet
    alpha: sp.ImmutableMatrix | None = None
    beta: sp.ImmutableMatrix | None = None
    eig: ExactEigResult | None = None

    @property
    def nullity(self) -> int:
        """The number of independent solutions of the homogeneous equation."""
        return len(self._nullspace)

    def nullspace(self) -> list[sp.Lambda]:
        """A basis of the solutions of the homogeneous equation."""
        return list(self._nullspace)

    def _rows(self) -> dict[str, Any]:
        rows = {"equation": self.equation, "sol": self.sol}
        if self.nullity:
            rows["nullspace()"] = self.nullspace()
        if self.fails_at != sp.S.EmptySet:
            rows["fails_at"] = self.fails_at
        return rows


@dataclass(frozen=True, repr=False, kw_only=True)
class ExactFirstKindResult(ExactFredholmResult):
    """An exact solution of T f = g; see `solve_first_kind`."""

    equation: str = "T f = g"
    _nullspace: tuple[sp.Lambda, ...] = ()

    @property
    def nullity(self) -> Any:
        """Infinity: T h = 0 puts only `size` conditions on h."""
        return sp.oo

    def nullspace(self) -> list[sp.Lambda]:
        """Raise a ValueError, since no finite list is a basis."""
        raise ValueError(UNLISTED_NULL_SPACE)

    def _rows(self) -> dict[str, Any]:
        return {"equation": self.equation, "sol": self.sol, "nullity": self.nullity}


@dataclass(frozen=True, repr=False, kw_only=True)
class ExactDetResult(_ExactResult):
    """An exact determinant; see `fredholm_det`."""

    det: sp.Expr

    @property
    def sign(self) -> sp.Expr:
        """The determinant divided by its modulus, or 0."""
        return sp.sign(self.det)

    @property
    def logabsdet(self) -> sp.Expr:
        """The logarithm of the determinant's modulus."""
        return -sp.oo if self.det == 0 else sp.log(abs(self.det))

    def _rows(self) -> dict[str, Any]:
        return {"equation": "det(I - lam T)", "det": self.det}
