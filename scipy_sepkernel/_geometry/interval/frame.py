"""The frame of an interval: the part of it that sets the scale, and where it is sampled.

The core is a finite stretch of the domain. On a finite domain it is the whole. On an infinite one
it holds nearly all the mass of the weight, or of the kernel, and what lies beyond it towards each
infinite end is a tail. Widths and distances are judged as shares of the core's length.

The sample points are a fixed set that no mesh decides: evenly spaced on the core, and in
geometric progression along the tails. They show features that a mesh's own points step over.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..._inputs.domains import Interval
from ..._inputs.measure import Measure
from ..._status import DivergentError
from ..._typing import EPS, Array, Function

# Evenly spaced samples of the core: no feature a thousandth of it wide falls between them.
SAMPLE_COUNT = 1280
# Their places, as shares of the core. The shift keeps them off round numbers.
SAMPLE_FRACTIONS = (np.arange(SAMPLE_COUNT) + 0.4142) / SAMPLE_COUNT
# Along a tail, samples 2% apart (32 to a doubling) reach out to 1e12 times the core's radius.
OUTWARD = 2.0 ** (np.arange(1, 1281) / 32)
# Where those show no scale, it is sought from 2**-200 to 2**200 (1e60), short of where squares and
# cubes of x overflow.
_FAR_OUTWARD = 2.0 ** (np.arange(1, 6401) / 32)
# Beyond a tail's samples, a function is tried at these multiples of the last, out to 2**200 too.
_BEYOND_SAMPLES = 2.0 ** np.arange(0, 161, 2)
# With floats spaced more widely than this share of the core, rounding a point shows.
_COARSE_SPACING = 64 * EPS
# Along a tail, a function that moves by less than this share of its size stands still.
_SETTLED_STEP = 1e-12
# One that has stood still must stay within this share of its size from there on.
_SETTLED_DRIFT = 1e-10
# The bulk of a density leaves out this share of its mass on each side.
_TAIL_SHARE = 0.02
# A bulk narrower than this share of the core is marked by breaks, lest the samples miss it.
_NARROW_BULK = 0.02
# The search for a bulk spreads out from at most this many known_breaks, as each adds 5000 samples.
_MOST_ORIGINS = 8
# A bulk is located well enough once it spans more than this many samples.
_BULK_SAMPLES = 16
# A density that stays under the first share of its peak, out to the second share of its bulk's
# distance, may have missed a delay there: a band or a peak beside the diagonal.
_FAINT, _NEAR_ORIGIN = 0.5, 2.0**-16

Stretch = tuple[float, float]
"""The lower and the upper end of a part of the domain."""


@dataclass(frozen=True)
class Frame:
    """An interval, with a finite core from `low` to `high` that sets the scale."""

    domain: Interval
    low: float
    high: float
    known_breaks: tuple[float, ...] = ()
    """Breaks that are known before any function is sampled."""

    @cached_property
    def length(self) -> float:
        """The length of the core."""
        return self.high - self.low

    @cached_property
    def center(self) -> float:
        """The point from which the tails are measured: a finite end, or else the core's middle."""
        if math.isfinite(self.domain.lower):
            return self.low
        if math.isfinite(self.domain.upper):
            return self.high
        middle = (self.low + self.high) / 2
        # Offsets from 0 are floats themselves, so 0 is preferred if it is near the middle.
        return 0.0 if abs(middle) < self.length / 4 else middle

    @cached_property
    def coarse(self) -> bool:
        """Whether the core is so far from 0 that every sample needs its rounding undone."""
        return math.ulp(max(abs(self.low), abs(self.high))) > _COARSE_SPACING * self.length

    @cached_property
    def tail_points(self) -> list[Array]:
        """The sample points of each tail, in outward order; the list is empty if there is none."""
        ends = (self.domain.lower, self.low), (self.domain.upper, self.high)
        radii = [start - self.center for end, start in ends if math.isinf(end)]
        return [self.center + radius * OUTWARD for radius in radii]

    @cached_property
    def sample_points(self) -> Array:
        """The sample points of the core and of the tails, ascending."""
        core = self.at(SAMPLE_FRACTIONS)
        return np.sort(np.concatenate([core, *self.tail_points])) if self.tail_points else core

    @cached_property
    def suspect_sides(self) -> list[tuple[float, float]]:
        """Where formulas tend to break down: the finite ends, and 0 if it is well inside the core.

        Each point comes with the side from which it is approached: 1.0 for the right, and -1.0
        for the left.
        """
        ends = (self.domain.lower, 1.0), (self.domain.upper, -1.0)
        places = [(end, side) for end, side in ends if math.isfinite(end)]
        if min(-self.low, self.high) > self.length / 64:
            places += [(0.0, -1.0), (0.0, 1.0)]
        return places

    def at(self, fractions: Array) -> Array:
        """Return the points at these shares of the way along the core."""
        return self.low + self.length * fractions

    def outside_core(self, x: Array) -> Array:
        """Return which of the points `x` lie outside the core."""
        return (x < self.low) | (x > self.high)

    def settles(self, function: Function) -> bool:
        """Return whether `function` tends to a limit, without ripples, at each infinite end.

        It maps n points to shape (n,) or (n, m), and all m columns must settle.
        """
        for tail in self.tail_points:
            core = self.at(SAMPLE_FRACTIONS[::16])  # these only give the function's size
            beyond = self.center + (tail[-1] - self.center) * _BEYOND_SAMPLES
            values = function(np.concatenate([core, tail[::8], beyond]))
            values, far = np.split(values.reshape(len(values), -1), [-len(beyond)])
            sizes = np.where(np.isfinite(values), abs(values), 0).max(axis=0)
            if not _levels_off(values[len(core) :], sizes):
                return False
            with np.errstate(all="ignore"):
                drift = abs(far - far[0])
            if (np.isfinite(drift) & (drift > _SETTLED_DRIFT * sizes)).any():
                return False  # its own scale lies beyond the samples
        return True


def _levels_off(values: Array, sizes: Array) -> bool:
    """Return whether m functions of these `sizes` come to rest along a tail.

    `values`, (n, m), has four samples to each doubling of the distance. The last finite step must
    be negligible, and beyond 2**8 radii of the core a function may turn back at most twice. The
    second test catches a ripple that dies out, like sin(x) / x, which no mesh could follow.
    """
    with np.errstate(all="ignore"):
        steps = np.diff(values, axis=0)
    moving = abs(steps) > _SETTLED_STEP * sizes
    last_finite = np.isfinite(steps).sum(axis=0).clip(min=1) - 1
    if moving[last_finite, np.arange(len(sizes))].any():
        return False
    turns = ((steps[1:] * steps[:-1].conj()).real < 0) & moving[1:]
    return bool(turns[4 * 8 :].sum(axis=0).max() <= 2)


def find_frame(measure: Measure, densities: Iterable[Function]) -> Frame:
    """Return the frame of the measure's interval.

    On an infinite interval the core is put round the bulk of the weight. If the weight has no
    finite mass, the first of `densities` that has one, when multiplied by the weight, is used.
    """
    domain, known_breaks = measure.domain, measure.points.tolist()
    assert isinstance(domain, Interval)
    bulk = _declared_bulk(measure, domain)
    low, high = domain.lower, domain.upper
    if not domain.finite:
        bulk = bulk or _first_bulk(domain, known_breaks, measure.weight, densities)
        low, high = _core_round(domain, bulk, known_breaks)
    if bulk is not None and bulk[1] - bulk[0] < _NARROW_BULK * (high - low):
        known_breaks = sorted({*known_breaks, *(x for x in bulk if low < x < high)})
    return _shared_frame(domain, low, high, tuple(known_breaks))


# Calls on one domain share their frame, and so the sample points that it has worked out.
_shared_frame = lru_cache(maxsize=16)(Frame)


def _declared_bulk(measure: Measure, domain: Interval) -> Stretch | None:
    """Return the bulk of the measure's distribution, if it has one that meets the `domain`."""
    bulk = None if measure.distribution is None else measure.distribution.bulk
    if bulk is not None and max(domain.lower, bulk[0]) < min(domain.upper, bulk[1]):
        return bulk
    return None


def _first_bulk(
    domain: Interval,
    known_breaks: list[float],
    weight: Function | None,
    densities: Iterable[Function],
) -> Stretch | None:
    """Return the bulk of the weight, or else of the first weighted density that has one.

    The usual distances are searched first, and extreme ones only if those show no scale.
    """
    densities = list(densities)
    if weight:
        densities = [weight, *(_product(weight, density) for density in densities)]
    origin = origin_of(domain)
    for outward in (OUTWARD, _FAR_OUTWARD):
        for i, density in enumerate(densities):
            bulk = _sampled_bulk(domain, known_breaks, density, outward)
            if bulk is None:
                continue
            if _reach(bulk, origin) < 2**8 / outward[-1]:  # the mass may lie closer still
                closer = _sampled_bulk(domain, known_breaks, density, _FAR_OUTWARD)
                if closer is not None and _reach(closer, origin) > 2**8 / _FAR_OUTWARD[-1]:
                    bulk = closer
            if density is not weight and i + 1 < len(densities):
                return _nearer_bulk(domain, known_breaks, bulk, density, densities[i + 1]) or bulk
            return bulk
    return None


def _reach(bulk: Stretch, origin: float) -> float:
    """Return how far from the `origin` the `bulk` extends."""
    return max(abs(bulk[0] - origin), abs(bulk[1] - origin))


def _nearer_bulk(
    domain: Interval, known_breaks: list[float], bulk: Stretch, density: Function, other: Function
) -> Stretch | None:
    """Return the bulk of the `other` density, if it lies far nearer and `density` is faint there.

    A kernel's first density follows the diagonal at lags that grow with the distance. It meets a
    delay only far out, where its `bulk` says nothing of the kernel's scale.
    """
    origin = origin_of(domain)
    reach = _NEAR_ORIGIN * _reach(bulk, origin)
    near = origin + np.array([-reach, reach]) * _NEAR_ORIGIN
    near = near[(domain.lower < near) & (near < domain.upper)]
    sizes = np.nan_to_num(abs(density(np.append(near, np.linspace(*bulk, 33)[1:-1]))))
    if sizes[: len(near)].max(initial=0) > _FAINT * sizes.max():
        return None
    nearer = _sampled_bulk(domain, known_breaks, other, _FAR_OUTWARD)
    if nearer is None or _reach(nearer, origin) > reach:
        return None
    peak = np.nan_to_num(abs(other(np.linspace(*nearer, 33)[1:-1]))).max()
    return nearer if peak > _FAINT * sizes.max() else None


def _product(first: Function, second: Function) -> Function:
    """Return the product of two functions of one variable."""
    return lambda x: first(x) * second(x)


def origin_of(domain: Interval) -> float:
    """Return the finite end of a half-line, or 0 for the whole line."""
    return next(filter(math.isfinite, (domain.lower, domain.upper)), 0.0)


def _core_round(domain: Interval, bulk: Stretch | None, known_breaks: list[float]) -> Stretch:
    """Return a core that holds the `bulk` and the `known_breaks`, with a margin.

    Without a bulk nothing gives a scale. The core then reaches about 1 from the origin, or
    further if it would otherwise hold fewer than 2**32 floats.
    """
    if bulk is None:
        origin = origin_of(domain)
        reach = max(1.0, 2**32 * EPS * abs(origin))
        bulk = origin - reach, origin + reach
    marks = [*bulk, *known_breaks]
    margin = (max(marks) - min(marks)) / 8
    low = domain.lower if math.isfinite(domain.lower) else min(marks) - margin
    high = domain.upper if math.isfinite(domain.upper) else max(marks) + margin
    return low, high


def _sampled_bulk(
    domain: Interval, known_breaks: list[float], density: Function, outward: Array
) -> Stretch | None:
    """Return where most of the mass of `density` lies, or None if it has no finite mass.

    The density is summed over points at the distances `outward` and their inverses, on both sides
    of the origin and of the known_breaks. A bulk that spans only a few of those is sampled again,
    evenly.
    """
    origin = origin_of(domain)
    radii = np.concatenate([1 / outward, [1.0], outward])
    centers = [origin, *known_breaks[:_MOST_ORIGINS]]
    x = np.unique([center + side * radii for center in centers for side in (-1, 1)])
    x = x[(x > domain.lower) & (x < domain.upper)]
    values = abs(density(x))
    mass = _cumulative_mass(x, values)
    if mass is None or _overflows_before_decay(values, mass):
        return None
    low, high, samples = _quantiles(x, mass)
    # A mass that gathers in the last eight doublings of the distance is still growing.
    if _reach((low, high), origin) > outward[-1] / 2**8:
        return None

    for _ in range(2):
        if samples > _BULK_SAMPLES:
            break
        x = np.linspace(low, high, _BULK_SAMPLES**2 + 1)
        mass = _cumulative_mass(x, abs(density(x)))
        if mass is None:
            return None
        low, high, samples = _quantiles(x, mass)
    return low, high


def _cumulative_mass(x: Array, values: Array) -> Array | None:
    """Return the integral of the finite `values` up to each `x`; None if the whole is 0 or inf."""
    with np.errstate(over="ignore"):
        mass = np.cumsum(np.where(np.isfinite(values), values, 0) * np.gradient(x))
    return mass if 0 < mass[-1] < math.inf else None


def _overflows_before_decay(values: Array, mass: Array) -> bool:
    """Return whether a run of NaN starts just after a sample that still adds to the `mass`."""
    before_nan = np.flatnonzero(np.isnan(values[1:-1]) & np.isnan(values[2:]))
    return bool((np.diff(mass, prepend=0)[before_nan] > 1e-6 * mass[-1]).any())


def _quantiles(x: Array, mass: Array) -> tuple[float, float, int]:
    """Return the samples just outside the bulk of a cumulative `mass`, and how many it spans."""
    first, last = np.searchsorted(mass, np.array([_TAIL_SHARE, 1 - _TAIL_SHARE]) * mass[-1])
    return float(x[max(first - 1, 0)]), float(x[min(last + 1, len(x) - 1)]), int(last - first)


def require_convergence(
    frame: Frame,
    integrand: Function,
    name: str = "kernel",
    places: Iterable[tuple[float, float]] | None = None,
) -> None:
    """Raise unless `integrand`, the size of `name` times the weight, is integrable.

    It is tried at the ends of the domain, or else on the given sides of these `places`. At a
    distance d, the mass per unit of log d is d times the integrand, and it must fall on the way
    to the end. Over the 18 or so doublings between the two distances that are compared, it loses
    a tenth unless the integrand's exponent is within about 0.01 of -1, or on the wrong side of it.
    A mass that does not is followed further, since a thin layer may cut it off.
    """
    if places is None:
        places = (frame.domain.lower, 1.0), (frame.domain.upper, -1.0)
    for end, side in places:
        y, distances = _approach(frame, end, side)
        with np.errstate(all="ignore"):
            masses = integrand(y.ravel()).reshape(y.shape) * distances
        on_the_way, at_the_end = np.where(np.isfinite(masses), masses, 0).max(axis=1)
        if at_the_end > 0.9 * on_the_way > 0 and not is_cut_off(frame, integrand, end, side).all():
            raise DivergentError(
                f"The integral of {name} times weight diverges at y = {end:g}. Make one of them "
                "vanish faster there, or cut the domain short of it."
            )


def is_cut_off(frame: Frame, integrand: Function, end: float, side: float) -> Array:
    """Return whether the mass of each function, per unit of log(distance), dies out at an `end`.

    `integrand` maps n points to sizes of shape (n,) or (n, m). It is followed from 2**-30 of the
    core to 2**-200, or as far out towards infinity. Its mass must fall for good, and by degrees: a
    formula that drops to 0 at once has only lost its digits.
    """
    steps = 2.0 ** np.arange(30, 200, 0.5)
    if math.isinf(end):
        distances = frame.length * steps
        y = frame.center - side * distances
    else:
        distances = frame.length / steps
        distances = distances[distances > 2**4 * math.ulp(end)]
        y = end + side * distances
    if len(y) < 8:
        return np.zeros(1, bool)
    with np.errstate(all="ignore"):
        masses = integrand(y).reshape(len(y), -1) * distances[:, None]
    masses = np.where(np.isnan(masses), 0, masses)
    peak, last = masses.max(axis=0), masses[-4:].max(axis=0)
    falling = (masses[1:] > 0) & (masses[1:] < 0.9 * masses[:-1])
    by_degrees = (falling[:-3] & falling[1:-2] & falling[2:-1] & falling[3:]).any(axis=0)
    return np.asarray(by_degrees & np.isfinite(peak) & (last < 1e-3 * peak))


def _approach(frame: Frame, end: float, side: float) -> tuple[Array, Array]:
    """Return two rows of points, on the way to `end` and nearly at it, and their distances.

    Distances are from a finite end, or else from the frame's center. Towards infinity a row has
    several points, since the integrand may oscillate.
    """
    if math.isinf(end):
        distances = frame.length * np.outer([2.0**18, 2.0**36], np.linspace(1, 2, 9))
        return frame.center - side * distances, distances
    # Far enough from the end that rounding the point changes its distance by under 0.1%.
    scale = min(frame.length, abs(end)) or frame.length  # beside 0, features may be as small
    closest = max(2.0**-44 * scale, 2**10 * math.ulp(end))
    distances = np.array([[math.sqrt(closest * scale)], [closest]])
    return end + side * distances, distances
