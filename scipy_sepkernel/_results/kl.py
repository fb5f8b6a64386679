"""The result of `karhunen_loeve`: a map between coefficients and fields.

With the eigenvalues mu and the orthonormal eigenfunctions φ of the covariance,

    f = mean + Σ sqrt(mu[i]) xi[i] φ[i]    and    xi[i] = ∫ conj(φ[i]) (f - mean) w / sqrt(mu[i]).

`realize` is the first formula, `project` the second, and `sample` the first with random xi.
The mean and the eigenfunctions share one space, so fields are sums of values at its nodes.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.extension import NO_EXTENSION, Extension
from .._inputs.callables import Stack
from .._inputs.interop import as_plain
from .._inputs.validate import as_count, as_numbers
from .._typing import Array, Function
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
        The sum of `eigenvalues` over the total variance, the integral of C(x, x) w(x). That
        includes a nugget, which no mode on an interval or a box holds. It is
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
        shape, phi = coefficients.shape[:-1], self.eigenfunctions
        self._require_room(shape, "xi")
        mix = (coefficients.reshape(math.prod(shape), k) * np.sqrt(self.eigenvalues)).T
        values = phi._values @ mix + self.mean._columns
        fields = values.reshape(len(values), *shape)
        return FunctionArray(phi._space, fields, self._extension(mix), phi._rtol)

    def _extension(self, mix: Array) -> Extension:
        """Return the extension of the m fields ``mean + eigenfunctions @ mix``; `mix` is (k, m)."""
        phi, mean = self.eigenfunctions, self.mean
        if not (phi._extension or mean._extension):
            return NO_EXTENSION
        # A part that has no extension is evaluated as it stands.
        modes = phi._extension or Extension.of(phi, np.eye(len(mix)))
        offset = mean._extension or Extension.of(Stack([mean]), np.eye(1))
        return modes @ mix + offset @ np.ones((1, mix.shape[1]))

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
        shape = _as_shape(size)
        self._require_room(shape, "size")
        generator, k = np.random.default_rng(rng), len(self.eigenvalues)
        if np.iscomplexobj(self.eigenfunctions._values):
            # The real and imaginary parts are independent, and have the variance 1/2 each.
            return self.realize(generator.standard_normal((*shape, k, 2)) @ [1, 1j] / math.sqrt(2))
        return self.realize(generator.standard_normal((*shape, k)))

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
        f = as_plain(f, "f", 1)
        if isinstance(f, FunctionArray) and f._space is self.mean._space:
            moments = self._moments_of_values(f._values)
        elif callable(f) or not np.ndim(f):
            moments = self._moments_by_integration(f)
        else:
            moments = self._moments_of_values(self._as_node_values(f))
        return np.asarray(moments / np.sqrt(self.eigenvalues))

    def _moments_of_values(self, values: Array) -> Array:
        """Return the (..., k) integrals of conj(φ) (f - mean) w, from f at the nodes, (n, ...)."""
        phi, shape = self.eigenfunctions, values.shape[1:]
        columns = values.reshape(len(values), math.prod(shape))
        moments = phi._space.inner(phi._values, columns - self.mean._columns)
        return moments.T.reshape(*shape, len(phi))

    def _moments_by_integration(self, f: Any) -> Array:
        """Return the (..., k) integrals of conj(φ) (f - mean) w, for f outside the space of φ."""
        phi, space = self.eigenfunctions, self.mean._space
        shape = f.shape if isinstance(f, FunctionArray) else ()
        fields = [f[index] for index in np.ndindex(shape)] if shape else [f]
        factors = [phi._function(one, "f") for one in fields]
        integrals = [phi._integral(_conjugate(factor)).conj() for factor in factors]
        of_mean = space.inner(phi._values, self.mean._columns)[:, 0]
        return np.asarray(np.reshape(integrals, (*shape, len(phi))) - of_mean)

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

    def _require_room(self, shape: tuple[int, ...], name: str) -> None:
        """Raise if an array of fields with this shape, asked for by `name`, is too large."""
        count, n = math.prod(shape), self.mean._space.size
        if count * n > _MOST_VALUES:
            raise ValueError(
                f"{name} asks for {count} fields of {n} values each, too many to hold; "
                f"take at most {_MOST_VALUES // n} at a time."
            )

    def _as_node_values(self, f: Any) -> Array:
        """Check the user's values at the n nodes, and return them with the shape (n, ...)."""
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


def _conjugate(function: Function) -> Function:
    return lambda x: function(x).conj()


def _as_shape(size: Any) -> tuple[int, ...]:
    """Check the user's `size`, which is None, an integer or a tuple of them."""
    if size is None:
        return ()
    sides = size if isinstance(size, tuple | list) else [size]
    return tuple(as_count(side, "size", 0) for side in sides)
