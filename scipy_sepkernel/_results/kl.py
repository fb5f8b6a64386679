"""The result of `karhunen_loeve`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.extension import NO_EXTENSION, Extension
from .._inputs.callables import Stack
from .._inputs.interop import as_plain
from .._inputs.validate import as_count, as_numbers
from .._typing import Array
from .base import Result
from .functions import FunctionArray

# Values of fields at the nodes that one call may return: 2 GB of them.
_MOST_VALUES = 2**28


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KLResult(Result):
    """The random field ``mean(x) + sum(sqrt(eigenvalues[i]) * xi[i] * eigenfunctions[i](x))``.

    The xi are uncorrelated, with mean 0 and variance 1.

    Attributes
    ----------
    eigenvalues : ndarray, shape (k,)
        Positive and descending.
    eigenfunctions : FunctionArray, shape (k,)
        Orthonormal under the weight.
    mean : FunctionArray, shape ()
        The mean of the field.
    explained : float
        The sum of `eigenvalues` over the total variance, the integral of C(x, x) w(x). It is
        NaN if the covariance jumps or is unbounded on the diagonal.

    Examples
    --------
    >>> from scipy_sepkernel import karhunen_loeve
    >>> field = karhunen_loeve(min, (0, 1), k=2)
    >>> field.project(field.realize([1, -2])).round(6)
    array([ 1., -2.])
    """

    eigenvalues: Array
    eigenfunctions: FunctionArray
    mean: FunctionArray
    explained: float

    def realize(self, xi: Any) -> FunctionArray:
        """Return the fields with the coefficients `xi`.

        Parameters
        ----------
        xi : array_like, shape (..., k)
            The coefficients of one field lie on the last axis.

        Returns
        -------
        FunctionArray, shape (...)

        Examples
        --------
        >>> from scipy_sepkernel import karhunen_loeve
        >>> lines = karhunen_loeve(lambda x, y: x * y, (0, 1), k=1, mean=10)
        >>> lines.realize([[1], [-2]])(0.5).round(12)
        array([10.5,  9. ])
        """
        coefficients, k = as_numbers(xi, "xi"), len(self.eigenvalues)
        if coefficients.shape[-1:] != (k,):
            raise ValueError(
                f"xi has shape {coefficients.shape}; put the {k} coefficients of each field on "
                "the last axis. Samples from chaospy need transposing."
            )
        shape, phi, mean = coefficients.shape[:-1], self.eigenfunctions, self.mean
        count = self._require_room(shape, "xi")
        mix = (coefficients.reshape(count, k) * np.sqrt(self.eigenvalues)).T
        values = phi._values @ mix + mean._values[:, None]
        extension = NO_EXTENSION
        if phi._extension or mean._extension:
            modes = phi._extension or Extension.of(phi, np.eye(k))
            offset = mean._extension or Extension.of(Stack([mean]), np.eye(1))
            extension = modes @ mix + offset @ np.ones((1, count))
        return FunctionArray(phi._space, values.reshape(len(values), *shape), extension)

    def sample(self, size: Any = None, *, rng: Any = None) -> FunctionArray:
        """Return Gaussian random fields; circular complex ones if the covariance is complex.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the array of fields. By default there is a single one.
        rng : numpy.random.Generator or int, optional
            Anything that `numpy.random.default_rng` takes. The same seed gives the same fields.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy_sepkernel import karhunen_loeve
        >>> paths = karhunen_loeve(np.minimum, (0, 1), k=10).sample(3, rng=0)
        >>> paths(np.linspace(0, 1, 50)).shape
        (50, 3)
        """
        sides = () if size is None else size if isinstance(size, tuple | list) else (size,)
        shape = tuple(as_count(side, "size", 0) for side in sides)
        self._require_room(shape, "size")
        generator, shape = np.random.default_rng(rng), (*shape, len(self.eigenvalues))
        if np.iscomplexobj(self.eigenfunctions._values):
            return self.realize(generator.standard_normal((*shape, 2)) @ [1, 1j] / math.sqrt(2))
        return self.realize(generator.standard_normal(shape))

    def project(self, f: Any) -> Array:
        """Return the coefficients xi of the field nearest to `f`; the inverse of `realize`.

        Parameters
        ----------
        f : FunctionArray, callable or number
            With `Nodes`, also an ndarray whose first axis runs over the nodes.

        Returns
        -------
        ndarray, shape f.shape + (k,)

        Examples
        --------
        >>> from scipy_sepkernel import karhunen_loeve
        >>> lines = karhunen_loeve(lambda x, y: x * y, (0, 1), k=1, mean=10)
        >>> lines.project(lambda x: 10 + 3 * x).round(12)
        array([3.])
        """
        phi, space = self.eigenfunctions._values, self.eigenfunctions._space
        f, mean = as_plain(f, "f", 1), self.mean._values[:, None]
        if isinstance(f, FunctionArray) and f._space is space:
            shape, moments = f.shape, space.inner(phi, f._columns - mean)
        elif callable(f) or not np.ndim(f):
            shape = f.shape if isinstance(f, FunctionArray) else ()
            parts = [f[index] for index in np.ndindex(shape)] if shape else [f]
            totals = [space.integral(phi.conj(), self.mean._function(part, "f")) for part in parts]
            moments = np.reshape(totals, (len(parts), phi.shape[1])).T - space.inner(phi, mean)
        else:
            values = self._at_nodes(f)
            shape = values.shape[1:]
            moments = space.inner(phi, values.reshape(len(values), math.prod(shape)) - mean)
        xi: Array = moments.T / np.sqrt(self.eigenvalues)
        return xi.reshape(*shape, len(self.eigenvalues))

    def plot(self, ax: Any = None) -> Any:
        """Draw the leading modes with Matplotlib, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        """
        from .plotting import plot_expansion

        return plot_expansion(self.eigenvalues, self.eigenfunctions, ax)

    def __repr__(self) -> str:
        return self._describe(
            f"f(x) = mean(x) + sum of {len(self.eigenvalues)} terms sqrt(mu) xi phi(x)",
            eigenvalues=self.eigenvalues,
            explained=f"{self.explained:.6g}",
        )

    def _require_room(self, shape: tuple[int, ...], name: str) -> int:
        count, n = math.prod(shape), self.mean._space.size
        if count * n > _MOST_VALUES:
            raise ValueError(
                f"{name} asks for {count} fields of {n} values each, too many to hold; "
                f"take at most {_MOST_VALUES // n} at a time."
            )
        return count

    def _at_nodes(self, f: Any) -> Array:
        space = self.mean._space
        if not (space.exact and isinstance(f, np.ndarray)):
            raise TypeError(
                "f must be a function, or on Nodes an ndarray of values; interpolate other data "
                "with scipy.interpolate, and project the functions of a list one by one."
            )
        if len(f) != space.size:
            raise ValueError(
                f"f has shape {f.shape}; its first axis must run over the {space.size} nodes."
            )
        return as_numbers(f, "f")
