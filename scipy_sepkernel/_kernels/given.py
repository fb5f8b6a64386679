"""From the user's `kernel` argument to a `Kernel`."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.callables import Vectorized
from .._inputs.domains import PROBE_X, Nodes
from .._inputs.functions import stacked
from .._inputs.interop import as_plain
from .._inputs.interop.covariance_model import ModelKernel
from .._inputs.interop.models import as_model, is_model, state
from .._inputs.interpolants import interpolants_in, knots
from .._inputs.measure import Measure
from .._inputs.validate import as_numbers, frozen
from .._linalg.tall import row_chunks
from .._typing import EPS, Array, Function
from .kernel import CallableKernel, FactoredKernel, Kernel, TabulatedKernel
from .separable import SeparableKernel

# Nodes that repeat under a nugget need the whole matrix, which for this many takes 128 MB.
_MOST_REPEATING_NODES = 4096


class GivenKernel:
    """The user's kernel with its `args`, checked as far as that can be done without calling it."""

    def __init__(self, kernel: Any, args: Any, vectorized: bool | None, measure: Measure) -> None:
        self._args = args if isinstance(args, tuple) else (args,)
        self._vectorized, self._measure = vectorized, measure
        kernel = as_plain(kernel, "kernel", 2)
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
        if self._args and (isinstance(kernel, SeparableKernel) or not callable(kernel)):
            raise TypeError("args go to a callable kernel only; leave args out.")
        self._kernel = kernel if callable(kernel) else _as_samples(kernel, measure)

    @property
    def name(self) -> str:
        return str(getattr(self._kernel, "__name__", type(self._kernel).__name__))

    @property
    def state(self) -> object:
        """Equal to an earlier one unless a model has changed. Records watch other kernels."""
        return (state(self._kernel) or object()) if self._is_model else None

    @property
    def interpolants(self) -> list[Vectorized]:
        """The kernel, or those of its factors, that are or name interpolants, wrapped."""
        kernel, measure = self._kernel, self._measure
        if not isinstance(kernel, SeparableKernel):
            has_knots = knots(kernel) or interpolants_in(kernel, self._args)
            return [self._wrapped_callable(measure)] if has_knots else []
        return [
            Vectorized(f, f"{name}[{i}]", measure.probes[:1])
            for name, family in (("p", kernel.p), ("q", kernel.q))
            if not callable(family)
            for i, f in enumerate(family)
            if knots(f) or interpolants_in(f, ())
        ]

    def wrapped(self, x: Array | None = None) -> Kernel:
        """Return a new `Kernel`; callables are tried out afresh, since they may have changed.

        They are tried at some of any points `x`, for in the domain the kernel may have no meaning.
        """
        kernel, measure = self._kernel, self._measure
        of_x = measure
        if x is not None:
            probes = x[(PROBE_X * len(x)).astype(int)]
            of_x = replace(measure, probes=(probes, measure.probes[1]), cuts_tails=False)
        if isinstance(kernel, SeparableKernel):
            p, q = stacked(kernel.p, "p", of_x), stacked(kernel.q, "q", measure)
            return FactoredKernel(p, q, kernel.coef)
        if self._is_model:
            function = _model_kernel(kernel, measure)
            if (table := _table_if_nodes_repeat(function, measure)) is not None:
                return TabulatedKernel(table)
            return CallableKernel.of(Vectorized(function, "kernel", of_x.probes, vectorized=True))
        if callable(kernel):
            return CallableKernel.of(self._wrapped_callable(of_x))
        return TabulatedKernel(kernel)

    def _wrapped_callable(self, measure: Measure) -> Vectorized:
        return Vectorized(self._kernel, "kernel", measure.probes, self._args, self._vectorized)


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


def _as_samples(kernel: Any, measure: Measure) -> Any:
    """Return a read-only copy of the (n, n) samples of a kernel on n nodes."""
    if not isinstance(measure.domain, Nodes) or np.isscalar(kernel) or kernel is None:
        raise TypeError(
            f"kernel must be a callable K(x, y), not {type(kernel).__name__}. For coefficients of "
            "x**i * y**j use SeparableKernel.from_polynomial(kernel); for samples pass "
            "domain=Nodes(x, weights); for a constant c use lambda x, y: c."
        )
    n = len(measure.domain.x)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(kernel):
        raise TypeError(
            "kernel is a sparse matrix, but samples are used as a dense one; pass "
            "kernel.toarray(), or a callable K(x, y)."
        )
    samples = as_numbers(kernel, "kernel")
    if samples.shape != (n, n):
        raise ValueError(
            f"kernel has shape {samples.shape}; {n} nodes need samples of shape {(n, n)}."
        )
    return frozen(samples)
