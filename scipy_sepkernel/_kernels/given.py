"""From the user's `kernel` argument to a `Kernel`."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.callables import Vectorized
from .._inputs.domains import PROBE_X, Nodes
from .._inputs.functions import stacked
from .._inputs.interop import as_plain
from .._inputs.interpolants import interpolants_in, knots
from .._inputs.measure import Measure
from .._inputs.validate import as_numbers, frozen
from .._typing import Array
from .kernel import CallableKernel, FactoredKernel, Kernel, TabulatedKernel
from .separable import SeparableKernel


class GivenKernel:
    """The user's kernel with its `args`, checked as far as that can be done without calling it."""

    def __init__(self, kernel: Any, args: Any, vectorized: bool | None, measure: Measure) -> None:
        self._args = args if isinstance(args, tuple) else (args,)
        self._vectorized, self._measure = vectorized, measure
        kernel = as_plain(kernel, "kernel", 2)
        if self._args and (isinstance(kernel, SeparableKernel) or not callable(kernel)):
            raise TypeError("args go to a callable kernel only; leave args out.")
        self._kernel: Any = kernel if callable(kernel) else _as_samples(kernel, measure)

    @property
    def name(self) -> str:
        return str(getattr(self._kernel, "__name__", type(self._kernel).__name__))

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
        if callable(kernel):
            return CallableKernel.of(self._wrapped_callable(of_x))
        return TabulatedKernel(kernel)

    def _wrapped_callable(self, measure: Measure) -> Vectorized:
        return Vectorized(self._kernel, "kernel", measure.probes, self._args, self._vectorized)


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
