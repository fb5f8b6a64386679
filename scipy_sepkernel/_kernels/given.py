"""From the user's `kernel` argument to a `Kernel`."""

import sys
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from .._inputs.callables import Constant, Vectorized
from .._inputs.domains import PROBE_X, Interval, Nodes
from .._inputs.functions import stacked
from .._inputs.interop.covariance_model import ModelKernel
from .._inputs.interop.models import as_model, is_model, state
from .._inputs.interpolants import interpolants_in, knots
from .._inputs.knots import hidden_knots
from .._inputs.measure import Measure
from .._inputs.unlike_points import UnlikePoints
from .._inputs.validate import as_numbers, frozen
from .._linalg.tall import row_chunks
from .._typing import EPS, Array, Function
from .declared import as_callable_or_number, is_number, name_of, require_arity, undeclared
from .kernel import (
    CallableKernel,
    Direction,
    FactoredKernel,
    Kernel,
    OfLag,
    OneSided,
    TabulatedKernel,
    refuse_factors,
)
from .separable import SeparableKernel

# Nodes that repeat under a nugget need the whole matrix, which for this many takes 128 MB.
_MOST_REPEATING_NODES = 4096


class GivenKernel:
    """The user's kernel with its `args`, checked as far as that can be done without calling it.

    The `measure` is that of y, and `label` is the kernel's name in messages.
    """

    def __init__(
        self,
        kernel: Any,
        args: Any,
        vectorized: bool | None,
        measure: Measure,
        label: str = "kernel",
    ) -> None:
        self._args = args if isinstance(args, tuple) else (args,)
        self._vectorized, self._measure, self._label = vectorized, measure, label
        self.name = name_of(kernel)
        declared = undeclared(kernel)
        kernel, self._direction, self._of_lag, self._pole = declared
        if self._pole is not None and (
            measure.domain.point_shape or isinstance(measure.domain, Nodes)
        ):
            raise ValueError(
                f"{label} is a PrincipalValue, which needs an interval (a, b) or Intervals as its "
                f"domain, not {measure.domain!r}. Parametrise a curve by an interval."
            )
        if self._pole is not None and self._pole.at is not None:
            _require_inside(self._pole.at, measure, label)
        if self._direction is not None:
            _require_interval(measure, label)
        kernel = as_callable_or_number(kernel, label, 1 if self._of_lag else 2)
        self._is_model = is_model(kernel)
        if self._is_model:
            if self._args:
                raise TypeError(
                    "args go to a callable kernel only, and a covariance model holds its own "
                    "parameters; leave args out."
                )
            self._kernel: Any = kernel
            _model_kernel(kernel, measure)  # which raises if it does not suit the domain
            return
        if self._args and not takes_args(kernel):
            raise TypeError("args go to a callable kernel only; leave args out.")
        require_arity(kernel, label, self._args, declared)
        is_table = not (callable(kernel) or is_number(kernel))
        self._kernel = _as_samples(kernel, measure, label) if is_table else kernel

    @property
    def state(self) -> object:
        """Equal to an earlier one unless a model has changed. Records watch other kernels."""
        return (state(self._kernel) or object()) if self._is_model else None

    @property
    def interpolants(self) -> list[Vectorized]:
        """The kernel, or those of its factors, that are or name interpolants, wrapped."""
        kernel, measure = self._kernel, self._measure
        if self._of_lag:  # Its knots are lags, and not points.
            return []
        if not isinstance(kernel, SeparableKernel):
            has_knots = knots(kernel) or interpolants_in(kernel, self._args)
            return [self._tried_at(*self._probes(measure))] if has_knots else []
        return [
            Vectorized(f, f"{name}[{i}]", measure.probes[:1])
            for name, family in (("p", kernel.p), ("q", kernel.q))
            if not callable(family)
            for i, f in enumerate(family)
            if knots(f) or interpolants_in(f, ())
        ]

    def wrapped(self, x: Array | None = None, *, target: Measure | None = None) -> Kernel:
        """Return a new `Kernel`; callables are tried out afresh, since they may have changed.

        They are tried at some of any points `x`, for in the domain the kernel may have no meaning.
        A `target` is the measure of x, where that is not the measure of y.
        """
        kernel, pole = self._without_pole(x, target), self._pole
        if pole is None or isinstance(self._kernel, float | complex):
            return kernel
        if isinstance(kernel, FactoredKernel) and pole.at is not None:
            kernel = CallableKernel(kernel, refuse_factors)
        return replace(kernel, pole=pole) if isinstance(kernel, CallableKernel) else kernel

    def _without_pole(self, x: Array | None, target: Measure | None) -> Kernel:
        kernel, measure, direction = self._kernel, self._measure, self._direction
        of_x = target or measure
        if x is not None:
            if direction is not None and np.iscomplexobj(x):
                raise ValueError("at must be real for a Volterra kernel, which compares x with y.")
            probes = x[(PROBE_X * len(x)).astype(int)]
            of_x = replace(measure, probes=(probes, measure.probes[1]), cuts_tails=False)
        if isinstance(kernel, float | complex):
            if direction is not None:
                return CallableKernel(OfLag(Constant(kernel, ()), direction), refuse_factors)
            kernel = SeparableKernel([1.0], [1.0], [[kernel]])
        if isinstance(kernel, SeparableKernel):
            p, q = stacked(kernel.p, "p", of_x), stacked(kernel.q, "q", measure)
            factored = FactoredKernel(p, q, kernel.coef)
            if direction is None:
                return factored
            return CallableKernel(OneSided(factored, direction), refuse_factors)
        if self._is_model:
            table = _table_if_nodes_repeat(_model_kernel(kernel, measure), measure)
            if table is not None:
                return TabulatedKernel(table)
        elif not callable(kernel):
            return TabulatedKernel(kernel)
        return self._callable_kernel(*self._probes(of_x))

    def _callable_kernel(self, x: Array, y: Array) -> CallableKernel:
        """Return the kernel of a callable or a model, which is tried at the pairs `x` and `y`."""
        direction = self._direction
        if not len(x):
            assert direction is not None
            return CallableKernel(OneSided(self._when_called, direction), self._refuse)
        if x.shape != y.shape:
            return self._between_unlike_points(x, y)
        given = self._tried_at(x, y)
        if self._of_lag:
            function = OfLag(given, direction, knots=self._knots_at_lags())
            return CallableKernel(function, given.refuse, given)
        if direction is None:
            return CallableKernel.of(given)
        return CallableKernel(OneSided(given, direction), given.refuse, given)

    def _knots_at_lags(self) -> tuple[float, ...]:
        """Return the knots round the narrow features of any interpolants that k is or names."""
        k, domain = self._kernel, self._measure.domain
        tables = [k] if knots(k) else interpolants_in(k, self._args)
        if not (tables and isinstance(domain, Interval)):
            return ()
        longest = domain.upper - domain.lower
        lower = 0.0 if self._direction is Direction.FORWARD else -longest
        upper = 0.0 if self._direction is Direction.BACKWARD else longest
        return tuple(np.unique(hidden_knots(tables, Interval(lower, upper))).tolist())

    def _between_unlike_points(self, x: Array, y: Array) -> CallableKernel:
        """Return `_callable_kernel` for domains of different dimensions."""
        if self._is_model or self._of_lag or self._direction is not None:
            raise ValueError(
                f"{self._label} compares x with y, but they have the shapes {x.shape[1:]} and "
                f"{y.shape[1:]} on its two domains; write it as a callable K(x, y)."
            )
        function = UnlikePoints(self._kernel, self._label, (x, y), self._args, self._vectorized)
        return CallableKernel(function, function.refuse, function.given)

    def _probes(self, of_x: Measure) -> tuple[Array, Array]:
        """Return six pairs at which the callable may be called, or none if none is known."""
        x, y = of_x.probes[0], self._measure.probes[1]
        if self._direction is None or x.shape != y.shape:
            return x, y
        if of_x is self._measure:
            swap = self._direction * (x - y) < 0
            x, y = np.where(swap, y, x), np.where(swap, x, y)
            lives = x != y
        else:
            x, y = np.broadcast_arrays(x, y[:, None])
            lives = self._direction * (x - y) > 0
        count = len(PROBE_X) * lives.any()
        return np.resize(x[lives], count), np.resize(y[lives], count)

    def _tried_at(self, x: Array, y: Array) -> Vectorized:
        """Return the user's callable, wrapped: a function of the lag, or else of x and y."""
        kernel, label = self._kernel, self._label
        if self._is_model:
            return Vectorized(_model_kernel(kernel, self._measure), label, (x, y), vectorized=True)
        probes, paired = (x - y,) if self._of_lag else (x, y), self._direction is not None
        return Vectorized(kernel, label, probes, self._args, self._vectorized, paired=paired)

    def _when_called(self, x: Array, y: Array) -> Array:
        """Return the values at lists of pairs, by a callable that is tried at those very pairs."""
        chosen = (PROBE_X * len(x)).astype(int)
        return self._callable_kernel(x[chosen], y[chosen]).function(x, y)  # type: ignore[no-any-return]

    def _refuse(self, x: Any, y: Any) -> NoReturn:
        raise ValueError(f"{self._label} is NaN or inf on a whole region near ({x}, {y}).")


def takes_args(kernel: Any) -> bool:
    """Return whether a user's kernel holds a callable to which `args` can go."""
    inner = undeclared(kernel).inner
    return callable(inner) and not (isinstance(inner, SeparableKernel) or is_model(inner))


def _require_inside(at: float, measure: Measure, label: str) -> None:
    """Raise unless the fixed pole `at` lies strictly inside the interval, or one of several."""
    parts = getattr(measure.domain, "_parts", [measure.domain])
    if any(part.lower < at < part.upper for part in parts):
        return
    if any(at in (part.lower, part.upper) for part in parts):
        raise ValueError(
            f"{label} has its pole at={at!r} on an end of the domain, where there is no principal "
            "value. Extend the domain past it; if the integrand is finite there, leave "
            "PrincipalValue out."
        )
    raise ValueError(
        f"{label} has its pole at={at!r} outside the domain {measure.domain!r}. The integral is "
        "then an ordinary one: leave PrincipalValue out, or correct at."
    )


def _require_interval(measure: Measure, label: str) -> None:
    """Raise unless points are numbers, and the diagonal has no mass."""
    domain = measure.domain
    if domain.point_shape or isinstance(domain, Nodes):
        raise ValueError(
            f"{label} is a Volterra kernel, which needs an interval (a, b) as its domain, not "
            f"{domain!r}. Elsewhere write the mask into the kernel, with np.where; on Nodes, "
            "say with it what share of its weight the node y = x gets."
        )


def omitted_variance(kernel: Kernel) -> Function | None:
    """Return C(x, x) with its nugget, if `kernel` is a model whose values leave a nugget out."""
    given = kernel.given if isinstance(kernel, CallableKernel) else None
    if given is None or not isinstance(function := given.function, ModelKernel):
        return None
    return function.variance if function.model.has_nugget and not function.with_nugget else None


def _model_kernel(kernel: Any, measure: Measure) -> ModelKernel:
    """Return a model as a function. Only on nodes does a nugget have a part in the integral."""
    probes = np.concatenate(measure.probes)
    model = as_model(kernel, probes.reshape(len(probes), -1))
    with_nugget = model.has_nugget and isinstance(measure.domain, Nodes)
    return ModelKernel(model, probes.ndim > 1, with_nugget)


@np.errstate(all="ignore")
def _table_if_nodes_repeat(function: ModelKernel, measure: Measure) -> Array | None:
    """Return the Gram matrix if no function of two points gives it.

    That is so if two nodes are at one place, since each of them has a nugget of its own.
    """
    if not (function.with_nugget and isinstance(measure.domain, Nodes)):
        return None
    x, plain = measure.domain.x, replace(function, with_nugget=False)
    places, counts = np.unique(x, axis=0, return_counts=True)
    shared = places[counts > 1]
    if not len(shared) or np.allclose(function.variance(shared), plain(shared, shared), 8 * EPS, 0):
        return None
    if len(x) > _MOST_REPEATING_NODES:
        raise ValueError(
            f"kernel has a nugget, and domain repeats the node {shared[0].tolist()}, which is "
            f"allowed among at most {_MOST_REPEATING_NODES} nodes. Merge the nodes that repeat, "
            "or pass the Gram matrix as the kernel."
        )
    table = np.concatenate([plain(x[rows, None], x[None]) for rows in row_chunks(len(x), 256)])
    np.fill_diagonal(table, function.variance(x))
    return table


def _as_samples(kernel: Any, measure: Measure, label: str) -> Any:
    """Return a read-only copy of the (n, n) samples of a kernel on n nodes."""
    if not isinstance(measure.domain, Nodes) or np.isscalar(kernel) or kernel is None:
        raise TypeError(
            f"{label} must be a callable K(x, y) or a number, not {type(kernel).__name__}. For "
            "a system of equations use BlockKernel(rows); for coefficients of x**i * y**j use "
            "SeparableKernel.from_polynomial(kernel); for samples pass domain=Nodes(x, weights)."
        )
    n = len(measure.domain.x)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(kernel):
        raise TypeError(
            "kernel is a sparse matrix, but samples are used as a dense one; pass "
            "kernel.toarray(), or a callable K(x, y)."
        )
    samples = as_numbers(kernel, label)
    if samples.shape != (n, n):
        raise ValueError(
            f"{label} has shape {samples.shape}; {n} nodes need samples of shape {(n, n)}."
        )
    return frozen(samples)
