"""`BlockKernel`: the kernel of a system of equations, as the user writes it."""

import math
from typing import Any, Self

import numpy as np

from .._inputs.validate import as_array, as_numbers
from .._typing import Array
from .declared import is_number, name_of


class BlockKernel:
    """The matrix of kernels of a system: ``(T f)_i(x) = Σ_j ∫ K_ij(x, y) f_j(y) w(y) dy``.

    With it, a function is a list with one entry for each component, or a callable that returns
    them all, and a list of such lists is a batch. In results the components lie on the last axis.
    `domain` may be a list with one domain for each component: block ``[i][j]`` then has x in
    domain i and y in domain j. `args` goes to every block that is a plain callable.

    Parameters
    ----------
    rows : list of lists
        Kernels of any kind. A number is a constant kernel, and 0 is an empty block.

    Examples
    --------
    The system u = 1 + ∫₀ˣ v, v = -∫₀ˣ u has the solution cos x, -sin x:

    >>> import numpy as np
    >>> from scipy_sepkernel import BlockKernel, Volterra, solve_fredholm
    >>> kernel = BlockKernel([[0, Volterra(1)], [Volterra(-1), 0]])
    >>> kernel(1.0, 0.5)
    array([[ 0.,  1.],
           [-1.,  0.]])
    >>> u, v = solve_fredholm(kernel, [1, 0], (0, np.pi)).sol
    >>> print(u(np.pi).round(9), v(np.pi / 2).round(9))
    -1.0 -1.0
    """

    _rows: tuple[tuple[Any, ...], ...] = ()
    _function: Any = None

    def __init__(self, rows: Any) -> None:
        if callable(rows):
            raise TypeError(
                "rows is a callable; for one that returns a matrix use BlockKernel.from_callable."
            )
        listed = [_as_list(row, f"rows[{i}]") for i, row in enumerate(_as_list(rows, "rows"))]
        if len(lengths := {len(row) for row in listed}) > 1:
            raise ValueError(
                f"rows is ragged, with {min(lengths)} and {max(lengths)} blocks in a row; give "
                "every row the same length, and write 0 for an empty block."
            )
        self._rows = tuple(
            tuple(_as_block(block, f"rows[{i}][{j}]") for j, block in enumerate(row))
            for i, row in enumerate(listed)
        )

    @classmethod
    def from_callable(cls, kernel: Any) -> Self:
        """Return the system whose blocks are the entries of the matrix ``kernel(x, y, *args)``.

        Parameters
        ----------
        kernel : callable
            Returns a matrix for one pair of points. It is faster if it takes arrays too, with the
            matrix's axes first or last. It may be a `Volterra` or a `Convolution` of such a one.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy_sepkernel import BlockKernel, separable_eig
        >>> kernel = BlockKernel.from_callable(lambda x, y: np.array([[2, 1], [1, 2]]) * x * y)
        >>> (3 * separable_eig(kernel, (0, 1)).eigenvalues).round(9)
        array([3., 1.])
        """
        if not callable(kernel):
            raise TypeError(
                f"kernel must be a callable K(x, y) that returns a matrix, not {kernel!r:.60}; "
                "for a table of kernels use BlockKernel(rows)."
            )
        if isinstance(kernel, cls):
            return kernel
        made = cls.__new__(cls)
        made._function = kernel
        return made

    def __call__(self, x: Any, y: Any, *args: Any) -> Array:
        """Return the matrix at one pair of points.

        If all blocks in `rows` take arrays of points, so does this; the matrix's axes come last.
        """
        if self._function is not None:
            return as_array(self._function(x, y, *args))
        from .given import takes_args

        values = [
            block if is_number(block) else block(x, y, *(args if takes_args(block) else ()))
            for row in self._rows
            for block in row
        ]
        table = np.stack(np.broadcast_arrays(*values), axis=-1) + 0.0
        return np.asarray(table.reshape(*table.shape[:-1], len(self._rows), -1))

    def __repr__(self) -> str:
        if self._function is not None:
            return f"BlockKernel.from_callable({name_of(self._function)})"
        rows = [", ".join(str(b) if is_number(b) else name_of(b) for b in r) for r in self._rows]
        return f"BlockKernel([[{'], ['.join(rows)}]])"


def _as_list(value: Any, name: str) -> list[Any]:
    if not (isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)):
        raise TypeError(
            f"{name} must be a list, not {value!r:.60}; write the blocks as [[K11, K12], "
            "[K21, K22]]."
        )
    if not len(value):
        raise ValueError(f"{name} is empty; give at least one kernel.")
    return list(np.asarray(value) if isinstance(value, np.ndarray) else value)


def _as_block(block: Any, name: str) -> Any:
    """Return a block, with numbers and samples copied. The rest is checked with the domain."""
    if isinstance(block, float) and math.isfinite(block):  # quickly, for a large array of them
        return float(block)
    if isinstance(block, BlockKernel):
        raise TypeError(f"{name} is a BlockKernel; write its blocks out in the rows of this one.")
    if block is None or isinstance(block, str):
        raise TypeError(f"{name} must be a kernel, not {block!r:.60}; write 0 for an empty block.")
    if is_number(block):
        return as_numbers(block, name).item()
    return as_numbers(block, name) if isinstance(block, list | tuple | np.ndarray) else block
