"""The result of `karhunen_loeve`: a map between coefficients and fields.

With the eigenvalues mu and the orthonormal eigenfunctions φ of the covariance,

    f = mean + Σ sqrt(mu[i]) xi[i] φ[i]    and    xi[i] = ∫ conj(φ[i]) (f - mean) w / sqrt(mu[i]).

`realize` is the first formula, `project` the second, and `sample` the first with random xi.
The mean and the eigenfunctions share one space, so fields are sums of values at its nodes.
`condition` finds the law of xi given measurements, and turns the modes to its principal axes.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._geometry.extension import NO_EXTENSION, Extension, identity
from .._inputs.callables import Stack
from .._inputs.interop import as_plain
from .._inputs.validate import as_count, as_numbers
from .._linalg.conditioning import principal_axes
from .._linalg.identity import is_identity, times
from .._linalg.tall import row_chunks
from .._status import Status, quiet, warn, warning_once
from .._typing import Array, Function
from .base import Result
from .functions import FunctionArray
from .measurements import as_measurements, update

# Values of fields at the nodes that one call may return: 2 GB of them.
_MOST_VALUES = 2**28
# Values of the modes that `variance` holds at a time: 32 MB of them.
_CHUNK = 2**22
# `condition` diagonalises a dense matrix with a row for each mode, which at this order takes 2 GB.
_MOST_CONDITIONED = 7000
# Measurements magnify the errors of the modes. A conditioned field fails if that costs more than
# this factor, and leaves a relative error above the next number.
_MOST_MAGNIFIED, _ALWAYS_ENOUGH = 100, 1e-6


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
    # `error` before any measurement. Each one adds a multiple of it, so errors do not compound.
    _prior_error: float | None = None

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
        values = times(phi._values, mix) + self.mean._columns
        fields = values.reshape(len(values), *shape)
        return FunctionArray(phi._space, fields, self._extension(mix), phi._rtol)

    def _extension(self, mix: Array) -> Extension:
        """Return the extension of the m fields ``mean + eigenfunctions @ mix``; `mix` is (k, m)."""
        phi, mean = self.eigenfunctions, self.mean
        if not (phi._extension or mean._extension):
            return NO_EXTENSION
        # A part that has no extension is evaluated as it stands.
        modes = phi._extension or Extension.of(phi, identity(len(mix)))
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
        if self.eigenfunctions._space.is_complex or np.iscomplexobj(self.eigenfunctions._values):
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
        of_mean = space.inner(phi._values, self.mean._columns)[:, 0]
        known = space.pairings(phi._held, f.conj()._held) if isinstance(f, FunctionArray) else None
        if known is not None:
            return np.asarray(known.conj().T.reshape(*shape, len(phi)) - of_mean)
        fields = [f[index] for index in np.ndindex(shape)] if shape else [f]
        factors = [phi._function(one, "f") for one in fields]
        with warning_once():
            integrals = [phi._integral(_conjugate(factor)).conj() for factor in factors]
        return np.asarray(np.reshape(integrals, (*shape, len(phi))) - of_mean)

    @quiet
    def variance(self, x: Any) -> Any:
        """Return the variance ``sum(eigenvalues[i] * abs(eigenfunctions[i](x))**2)`` at points.

        It is that of the truncated field, and so at most the covariance C(x, x).

        Parameters
        ----------
        x : array_like
            Points in any shape; in several variables the coordinates lie on the last axis.

        Returns
        -------
        float or ndarray, in the shape of the points

        Examples
        --------
        >>> from scipy_sepkernel import karhunen_loeve
        >>> karhunen_loeve(lambda x, y: x * y, (0, 1), k=1).variance([0.5, 1]).round(12)
        array([0.25, 1.  ])
        """
        points, shape = self.mean._flat_points(x)
        variances, amplitudes = np.empty(len(points)), np.sqrt(self.eigenvalues)
        with warning_once():
            for rows in row_chunks(len(points), max(1, _CHUNK // (len(amplitudes) or 1))):
                terms = self.eigenfunctions(points[rows]) * amplitudes
                variances[rows] = np.einsum("ij,ij->i", terms.conj(), terms).real
        return variances.reshape(shape)[()]

    def truncate(self, k: int) -> "KLResult":
        """Return the field of the first `k` modes, with `explained` reduced to their share.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy_sepkernel import karhunen_loeve
        >>> first = karhunen_loeve(np.minimum, (0, 1), k=5).truncate(1)
        >>> print(round(first.explained * np.pi**2, 8))
        8.0
        """
        mu, phi = self.eigenvalues, self.eigenfunctions
        k = as_count(k, "k", min(1, len(mu)))
        if k > len(mu):
            raise ValueError(
                f"k is {k}, but the field has only {len(mu)} modes; call karhunen_loeve for more."
            )
        if k == len(mu):
            return self
        # Indexing `phi` might move it to another space than the mean's.
        values = phi._values[:, :k]
        values = values if is_identity(values) else values.copy()
        extension = phi._extension.mapped(lambda mix: mix[:, :k])
        return replace(
            self,
            eigenvalues=mu[:k],
            eigenfunctions=FunctionArray(phi._space, values, extension, phi._rtol),
            explained=float(self.explained * (mu[:k].sum() / mu.sum())),
        )

    @quiet
    def condition(self, x: Any, values: Any, noise: Any = 0.0) -> "KLResult":
        """Return the Gaussian field given the measurements ``values = f(x) + errors``.

        With the covariance C of the truncated field and G = C(x, x) + diag(noise), the new mean
        is ``mean + C(., x) G⁻¹ (values - mean(x))``, and the new covariance is
        ``C - C(., x) G⁻¹ C(x, .)``. This is simple kriging.

        Parameters
        ----------
        x : array_like
            Points in any shape; in several variables the coordinates lie on the last axis.
        values : number or array_like, in the shape of the points
        noise : float or array_like, in the shape of the points, optional
            The variances of the independent errors. By default the measurements are exact.

        Returns
        -------
        KLResult
            Its modes are orthonormal and descend, and each independent exact measurement removes
            one. `explained` stays. `error` grows by what the measurements magnify.

        Raises
        ------
        ValueError
            If exact measurements contradict each other or the field, outnumber the modes, or lie
            too close together for the modes to tell apart. Also beyond 7,000 modes.

        Warns
        -----
        AccuracyWarning
            If the measurements are so nearly dependent that the mean or the covariance loses more
            than two digits, and keeps fewer than six. The status is then -3.

        Examples
        --------
        Brownian motion through the point (1, 3) is a bridge round 3 x:

        >>> import numpy as np
        >>> from scipy_sepkernel import karhunen_loeve
        >>> bridge = karhunen_loeve(np.minimum, (0, 1), k=40).condition(1.0, 3.0)
        >>> x = [0.5, 1.0]
        >>> bridge.mean(x).round(1), bridge.variance(x).round(2)
        (array([1.5, 3. ]), array([0.25, 0.  ]))
        """
        data = as_measurements(*self.mean._flat_points(x), values, noise)
        mu, phi = self.eigenvalues, self.eigenfunctions
        if not len(data.x):
            return self
        if len(mu) > _MOST_CONDITIONED:
            raise ValueError(
                f"The field has {len(mu)} modes, and condition takes at most {_MOST_CONDITIONED}; "
                "truncate it first."
            )
        residual = self.error if self._prior_error is None else self._prior_error
        with warning_once():
            law, added, mean_error = update(mu, phi, self.mean, residual, data)
        if not law.gain:
            return self
        eigenvalues, axes = principal_axes(np.sqrt(mu)[:, None] * law.factor, len(mu) - law.fixed)
        status, message = self.status, self.message
        worst = max(added / mu[0], mean_error)
        if self.success and not worst <= max(_ALWAYS_ENOUGH, _MOST_MAGNIFIED * residual / mu[0]):
            status = int(Status.ROUNDING)
            message = (
                f"The conditioned field may be off by {worst:.1e} of its size: measurements "
                "that are nearly dependent, or nearly as many as the modes, magnify their errors. "
                "Raise noise, or call karhunen_loeve with a lower rtol or more modes."
            )
            warn(status, message)
        return replace(
            self,
            eigenvalues=eigenvalues,
            eigenfunctions=_turned(phi, axes),
            mean=self.realize(law.center),
            status=status,
            message=message,
            error=float(self.error + added),
            _prior_error=float(residual),
        )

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


def _turned(phi: FunctionArray, axes: Array) -> FunctionArray:
    """Return ``phi @ axes``, each positive where it first reaches half of its largest modulus."""
    values = times(phi._values, axes)
    moduli = abs(values)
    first = values[(moduli >= moduli.max(axis=0) / 2).argmax(axis=0), np.arange(axes.shape[1])]
    signs = abs(first) / first
    values *= signs
    return FunctionArray(phi._space, values, phi._extension @ (axes * signs), phi._rtol)


def _conjugate(function: Function) -> Function:
    return lambda x: function(x).conj()


def _as_shape(size: Any) -> tuple[int, ...]:
    """Check the user's `size`, which is None, an integer or a tuple of them."""
    if size is None:
        return ()
    sides = size if isinstance(size, tuple | list) else [size]
    return tuple(as_count(side, "size", 0) for side in sides)
