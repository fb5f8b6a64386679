"""A kernel, a domain and a weight as one object that keeps its work."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.contracts import Builder
from .._geometry.expansion import Factors
from .._inputs.callables import AtNodes, Vectorized
from .._inputs.domains import Box, Interval, Nodes
from .._inputs.interop import as_plain
from .._inputs.measure import Measure, as_measure
from .._inputs.validate import Goal, as_numbers, frozen
from .._kernels.separable import SeparableKernel, stacked
from .._results.functions import FunctionArray
from .._status import Status, quiet, warn
from .._typing import Array, Function
from .apply import image


class IntegralOperator:
    """The operator ``(T f)(x) = ∫ K(x, y) f(y) w(y) dy``.

    It stands in for `kernel` in every function, and then carries the domain, the weight,
    `args` and `points`. It keeps its matrices between calls. Before each call it samples the
    kernel and the weight again, and starts afresh if they have changed, so the result is
    always that of a fresh call.

    Parameters
    ----------
    kernel, domain, weight, args, points
        As for `fredholm2_separable`.
    vectorized : bool, optional
        Whether `kernel` takes arrays. By default this is found by trying it.
    workers : int or map-like callable, optional
        On many `Nodes`, blocks of the kernel are computed by this many threads (-1 for all
        cores), or by ``workers(function, iterable)``.
    progress : bool, optional
        Show a tqdm bar during long work on `Nodes`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sepkernel import IntegralOperator, separable_eig
    >>> T = IntegralOperator(np.minimum, (0, 1))
    >>> print(T.apply(1)(1.0).round(10))  # x - x²/2
    0.5
    >>> (separable_eig(T, k=2).characteristic_values / np.pi**2).round(8)
    array([0.25, 2.25])
    """

    def __init__(
        self,
        kernel: Any,
        domain: Any = None,
        weight: Any = None,
        *,
        args: Any = (),
        points: Any = None,
        vectorized: bool | None = None,
        workers: int | Callable[..., Any] = 1,
        progress: bool = False,
    ) -> None:
        if isinstance(kernel, IntegralOperator):
            raise TypeError("kernel is an IntegralOperator already; pass it on as it is.")
        for name, flag in (("vectorized", vectorized), ("progress", progress)):
            if flag is not None and not isinstance(flag, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {flag!r}.")
        if type(workers) is not int or workers != 1:
            from .._geometry.nodes.workers import check_workers

            check_workers(workers)
        self._measure = as_measure(domain, weight, points)
        self._args = args if isinstance(args, tuple) else (args,)
        self._kernel = _checked_kernel(kernel, self._measure, self._args)
        self._vectorized, self._workers, self._progress = vectorized, workers, progress
        self._builders: dict[bool, Builder] = {}

    @quiet
    def apply(self, f: Any) -> FunctionArray:
        """Return T f, to the default tolerance; an `AccuracyWarning` says if that was missed.

        Parameters
        ----------
        f : number, callable, or list of them
            A list, or a `FunctionArray` of several functions, gives as many results.
        """

        problem = self._problem()
        functions, shape = as_functions(f, "f", problem.measure)
        result, outcome = image(problem.builder, functions, Goal(problem.measure.default_rtol))
        if outcome.status != Status.CONVERGED:
            warn(
                outcome.status,
                f"T f is right only to {outcome.attempt.error.max():.1e}: {outcome.reason}",
            )
        return result[np.arange(len(functions)).reshape(shape)]

    def __repr__(self) -> str:
        name = getattr(self._kernel, "__name__", type(self._kernel).__name__)
        return f"IntegralOperator({name}, {self._measure.domain!r})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_builders": {}}

    def _problem(self, absolute: bool = False) -> "Problem":
        """Return the problem for one call; `absolute` replaces w by |w|."""
        builder = self._builders.get(absolute)
        before = 0 if builder is None else builder.nfev
        if builder is None or not builder.unchanged():
            measure = self._measure.absolute() if absolute else self._measure
            kernel = self._kernel
            if isinstance(kernel, SeparableKernel):
                p, q = stacked(kernel.p, "p", measure), stacked(kernel.q, "q", measure)
                kernel = Factors(p, q, kernel.coef)
            elif callable(kernel):
                kernel = measure.kernel(kernel, self._args, self._vectorized)
            builder, before = self._builder(kernel, measure), 0
            self._builders[absolute] = builder
            self._wrapped = kernel
        return Problem(builder, self._wrapped, before, self._builder)

    def _builder(self, kernel: Any, measure: Measure) -> Builder:
        # Each builder is imported when first needed, which keeps the package's own import quick.
        if isinstance(measure.domain, Interval):
            from .._geometry.interval.discretization import IntervalBuilder
            from .._geometry.interval.factored import SeparableBuilder

            kind = SeparableBuilder if isinstance(kernel, Factors) else IntervalBuilder
            return kind(kernel, measure)
        if isinstance(measure.domain, Box):
            from .._geometry.box.discretization import BoxBuilder

            return BoxBuilder(kernel, measure)
        from .._geometry.nodes.discretization import NodesBuilder

        return NodesBuilder(kernel, measure, workers=self._workers, progress=self._progress)


@dataclass(frozen=True)
class Problem:
    """An operator during one call."""

    builder: Builder
    kernel: Any
    """A `Vectorized`, `Factors` or a matrix of samples."""
    before: int
    make_builder: Callable[[Any, Measure], Builder]

    @property
    def measure(self) -> Measure:
        return self.builder.measure

    @property
    def nfev(self) -> int:
        """The kernel values used by this call so far."""
        return self.builder.nfev - self.before

    def derived(self, combine: Callable[[Function, Array, Array], Array]) -> Builder:
        """Return the builder of the kernel ``combine(K, x, y)`` on the same measure."""
        if isinstance(samples := self.kernel, np.ndarray):
            index = np.arange(len(samples))
            table = combine(lambda i, j: samples[i, j], index[:, None], index)
            return self.make_builder(table, self.measure)
        kernel = _Derived(combine, self.kernel)
        return self.make_builder(
            Vectorized(kernel, "kernel", self.measure.probes, (), True), self.measure
        )


@dataclass(frozen=True)
class _Derived:
    combine: Callable[[Function, Array, Array], Array]
    kernel: Function

    def __call__(self, x: Array, y: Array) -> Array:
        return self.combine(self.kernel, x, y)


def as_problem(
    kernel: Any, domain: Any, weight: Any, args: Any, points: Any, *, absolute: bool = False
) -> Problem:
    """Return the problem that the shared arguments of a public function describe."""
    if not isinstance(kernel, IntegralOperator):
        kernel = IntegralOperator(kernel, domain, weight, args=args, points=points)
    else:
        given = {"domain": domain, "weight": weight, "points": points}
        given["args"] = None if isinstance(args, tuple) and not args else args
        for name, value in given.items():
            if value is not None:
                raise ValueError(
                    f"{name} was given beside an IntegralOperator, which carries its own; "
                    f"leave {name} out, or pass it to IntegralOperator."
                )
    problem: Problem = kernel._problem(absolute)
    return problem


def _checked_kernel(kernel: Any, measure: Measure, args: tuple[Any, ...]) -> Any:
    kernel = as_plain(kernel, "kernel", 2)
    if args and (isinstance(kernel, SeparableKernel) or not callable(kernel)):
        raise TypeError("args go to a callable kernel only; leave args out.")
    if callable(kernel):
        return kernel
    if not isinstance(measure.domain, Nodes) or np.isscalar(kernel) or kernel is None:
        raise TypeError(
            f"kernel must be a callable K(x, y), not {type(kernel).__name__}. For coefficients of "
            "x**i * y**j use SeparableKernel.from_polynomial(kernel); for samples pass "
            "domain=Nodes(x, weights); for a constant c use lambda x, y: c."
        )
    samples, n = as_numbers(kernel, "kernel"), len(measure.domain.x)
    if samples.shape != (n, n):
        raise ValueError(
            f"kernel has shape {samples.shape}; {n} nodes need samples of shape {(n, n)}."
        )
    return frozen(samples)


def as_functions(value: Any, name: str, measure: Measure) -> tuple[list[Function], tuple[int, ...]]:
    """Return one function or a batch of them as a flat list, and the batch's shape."""
    if isinstance(value, list | tuple) or (isinstance(value, FunctionArray) and value.shape):
        parts = [as_functions(v, f"{name}[{i}]", measure) for i, v in enumerate(value)]
        if len({shape for _, shape in parts}) != 1:
            raise ValueError(
                f"{name} is empty or ragged; give every list in it the same length > 0."
            )
        return [f for functions, _ in parts for f in functions], (len(parts), *parts[0][1])
    if type(value) is np.ndarray and value.ndim and isinstance(measure.domain, Nodes):
        values, n = as_numbers(value, name), len(measure.domain.x)
        if values.shape != (n,):
            raise ValueError(
                f"{name} has shape {values.shape}; give one value for each of the {n} nodes, or a "
                "list of such arrays for a batch."
            )
        return [AtNodes(values, name)], ()
    return [measure.function(value, name)], ()
