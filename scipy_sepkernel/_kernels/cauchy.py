"""Taylor coefficients of a function of two variables, by Cauchy integrals on several tori.

A torus with the radii r and s gives coefficient (i, j) with an error of about
EPS max|K| / (r**i s**j); see torus.py. No one torus is best for all orders: low orders need a small
max|K|, and high orders need radii as large as the kernel allows. So many tori are sampled, and
each coefficient is taken from the one that makes its error least. A torus is *accepted* if it is
analytic and agrees with those accepted before.

The search starts from any analytic torus, and goes inward first: on a large torus, large values
can drown a weak singularity inside. It then goes outward until something stops it. That should be
a singularity, the kernel's growth or its rounding errors. If it is a kink or a jump, the series is
that of only one piece of the kernel, and is refused.
"""

import threading
import warnings

import numpy as np

from .._typing import Array, Function
from .torus import CURE, Torus, TorusSampler

# Radii go by this factor, from _STEP**-_REACH to _STEP**_REACH: length scales of 1e-15 to 1e15.
_STEP, _REACH = 4.0, 25
# The number of steps inward from the first torus.
_INNER_TORI = 6
# Two tori agree on a coefficient if they differ by at most this many times the sum of their
# errors. Those are only estimates, and the factor keeps an unlucky one from ending the search.
_AGREEMENT = 100.0
# Where the kernel's rounding errors limit the radius to r < 1, order d loses the factor r**-d.
# Up to three digits are tolerated.
_MAX_LOSS = 1e3
# Points on a circle whose radius the user chose. It may lie close to a singularity, where the
# series is long.
_GIVEN_RADIUS_SIZE = 512

# Which radii a search widens, as the powers to which it raises its factor.
_BOTH, _X_ONLY, _Y_ONLY = np.array([1, 1]), np.array([1, 0]), np.array([0, 1])
# Warning filters belong to the process, so threads that change them must take turns.
_FILTER_LOCK = threading.RLock()


def cauchy_coefficients(kernel: Function, degree: int, center: Array, radii: Array | None) -> Array:
    """Return the coefficients up to a total degree; raise ValueError if there is no series.

    `center` and `radii` have the shape (2,), and the result has the shape (degree + 1, degree + 1).
    The tori lie within `radii`; with None, the largest are searched for.
    """
    with np.errstate(all="ignore"), _FILTER_LOCK, warnings.catch_warnings():
        # A kernel that drops imaginary parts would give the series of another function.
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        search = _RadiusSearch(TorusSampler(kernel, center, degree), degree)
        if radii is None:
            search.find_radii()
        else:
            search.use_radii(radii)
        return search.best.coefficients(real=search.sampler.real_valued)


class _BestCoefficients:
    """The best estimate so far of each coefficient, and its error; both (degree + 1)-square."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        orders = np.arange(degree + 1)
        self._wanted = orders[:, None] + orders <= degree
        self._coef = np.zeros(self._wanted.shape, dtype=complex)
        # No torus improves on an error of 0, so the coefficients past the degree stay 0.
        self._error = np.where(self._wanted, np.inf, 0.0)

    def accept(self, torus: Torus) -> bool:
        """Take the coefficients that a torus gives best; return False if it is not accepted."""
        if not torus.analytic:
            return False
        coef, error = _unscaled(torus, self.degree + 1)
        disagrees = np.abs(coef - self._coef) > _AGREEMENT * (error + self._error)
        if disagrees[self._wanted].any():
            return False
        better = error < self._error
        self._coef[better], self._error[better] = coef[better], error[better]
        return True

    def coefficients(self, *, real: bool) -> Array:
        """Return the coefficients, with real and imaginary parts under their error set to 0."""
        if not (np.isfinite(self._error).all() and np.isfinite(self._coef).all()):
            raise ValueError(
                f"degree {self.degree} gives Taylor coefficients that overflow. Lower the degree, "
                "or rescale x and y."
            )
        re = np.where(np.abs(self._coef.real) > self._error, self._coef.real, 0.0)
        im = np.where(np.abs(self._coef.imag) > self._error, self._coef.imag, 0.0)
        return re if real or not im.any() else re + 1j * im


def _unscaled(torus: Torus, n: int) -> tuple[Array, Array]:
    """Divide a torus's terms and error by r**i s**j, for i, j < n; both results are (n, n).

    The powers may leave the floating-point range when the quotients do not, so the radii are split
    into mantissas and powers of two.
    """
    terms = np.pad(torus.terms[:n, :n], (0, max(0, n - len(torus.terms))))
    mantissas, exponents = np.frexp(torus.radii)
    orders = np.arange(n)
    factor = np.outer(*(mantissas[:, None] ** -orders))
    shift = -np.add.outer(*(exponents[:, None] * orders))
    coef = np.ldexp(terms.real * factor, shift) + 1j * np.ldexp(terms.imag * factor, shift)
    return coef, np.ldexp(torus.error * factor, shift)


class _RadiusSearch:
    """Chooses the tori that `sampler` samples, and offers each to `best`."""

    def __init__(self, sampler: TorusSampler, degree: int) -> None:
        self.sampler, self.degree = sampler, degree
        self.best = _BestCoefficients(degree)

    def use_radii(self, radii: Array) -> None:
        """Take the torus with these radii and smaller ones; all of them must be accepted."""
        outer = self.sampler.torus(radii, _GIVEN_RADIUS_SIZE)
        if not outer.analytic or self._accept_from_inside(outer) is not outer:
            raise ValueError(
                f"kernel is not analytic within radius={_show(radii)} of "
                f"{_show(self.sampler.center)}: a singularity, kink or overflow lies inside or "
                "close by, perhaps at complex x or y. Pass a smaller radius, or radius=None. "
                f"{CURE}"
            )

    def find_radii(self) -> None:
        """Find the largest radii: equal ones, then each by itself, then in that proportion."""
        first = self._first_analytic()
        start = None if first is None else self._accept_from_inside(first)
        if first is None or start is None:
            raise ValueError(
                f"kernel is not analytic at center={_show(self.sampler.center)}: at no radius does "
                f"a power series match its values. Move the center off any singularity. {CURE}"
            )
        equal = self._widen(start, _BOTH)

        # Each variable starts well inside that limit, so that the other's long series cannot pass
        # for a singularity of its own. Radii far below |center| would lose digits to rounding.
        moderate = np.maximum(first.radii, np.abs(self.sampler.center))
        inner = self._accepted(np.minimum(equal / 8, moderate))
        if inner is None:
            return
        limits = np.array([self._widen(inner, _X_ONLY)[0], self._widen(inner, _Y_ONLY)[1]])

        # Mixed orders need both radii large. If the limits are alike, equal radii have served
        # them. The two limits need not be possible together, so this starts two steps inside.
        if limits.max() > 2 * limits.min():
            proportional = self._accepted(limits / _STEP**2)
            if proportional is not None:
                self._widen(proportional, _BOTH)

    def _accepted(self, radii: Array) -> Torus | None:
        """Sample a torus and offer it; return it if it is accepted."""
        torus = self.sampler.torus(radii)
        return torus if self.best.accept(torus) else None

    def _first_analytic(self) -> Torus | None:
        """Return an analytic torus with equal radii as near to 1 as possible, if there is one.

        Radii above 1 are tried too, since a kernel may be all rounding error near the center.
        """
        for power in sorted(range(-_REACH, _REACH // 2), key=abs):
            torus = self.sampler.torus(np.full(2, _STEP**power))
            if torus.analytic:
                return torus
        return None

    def _accept_from_inside(self, outer: Torus) -> Torus | None:
        """Offer tori from the inside out to `outer`; return the last before any is refused.

        The innermost lies `_INNER_TORI` steps inside, or just outside the first that rounding
        errors spoil, as they do near a removable singularity.
        """
        tori = [outer]
        for _ in range(_INNER_TORI):
            inner = self.sampler.torus(tori[-1].radii / _STEP)
            if not inner.analytic and self.sampler.failed_by_rounding(inner):
                break
            tori.append(inner)
        last = None
        for torus in reversed(tori):
            if not self.best.accept(torus):
                break
            last = torus
        return last

    def _widen(self, torus: Torus, axes: Array) -> Array:
        """Widen an accepted torus along `axes` as far as the kernel allows; return the radii."""
        while True:
            wider = self.sampler.torus(torus.radii * _STEP**axes)
            if not self.best.accept(wider):
                break
            torus = wider
            if (torus.radii * axes).max() >= _STEP**_REACH:
                return torus.radii
        overflowed = np.isinf(wider.error) and torus.radii.max() > 1
        if overflowed and not self.sampler.has_long_series(torus):
            return torus.radii  # The kernel is a polynomial.
        torus = self._bisect(torus, axes)
        self._refuse_a_kink(torus, axes)
        return torus.radii

    def _bisect(self, torus: Torus, axes: Array) -> Torus:
        """Close in on a limit that lies within one step of `torus`; return the widest accepted.

        Radii that are short by a factor f cost the last order f**degree, so f is bisected until
        that is at most one step. Low degrees count as 8, so that the limit is near enough for a
        singularity there to show in the length of the series.
        """
        factor = _STEP
        while factor ** max(self.degree, 8) > _STEP:
            factor = np.sqrt(factor)
            torus = self._accepted(torus.radii * factor**axes) or torus
        return torus

    def _refuse_a_kink(self, widest: Torus, axes: Array) -> None:
        """Raise ValueError, unless a singularity or tolerable rounding is what ended the search."""
        # A singularity announces itself by a long series. A kink or a jump does not.
        if self.sampler.has_long_series(widest):
            return
        loss = (widest.radii * axes).max() ** -max(self.degree, 1)
        if loss <= _MAX_LOSS:
            beyond = self.sampler.torus(widest.radii * _STEP**axes)
            if self.sampler.failed_by_rounding(beyond):
                return
        raise ValueError(
            "kernel is not analytic, or is noisy: it leaves its Taylor series about "
            f"{_show(self.sampler.center)} at a distance of about {_show(widest.radii)}. {CURE} "
            "To expand one smooth piece, pass a radius that stays inside it."
        )


def _show(pair: Array) -> str:
    """Format a center or a pair of radii for a message."""
    return f"({pair[0]:.6g}, {pair[1]:.6g})"
