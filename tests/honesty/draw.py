"""The random choices of one problem, kept by name so that a failure can be read."""

import zlib
from dataclasses import dataclass

import numpy as np

EPS = np.finfo(float).eps
# A draw is well-posed if rounding its data moves the answer this many times less than rtol.
MARGIN = 100
# The references are not trusted beyond this, relative to the scale of the answer.
REFERENCE_ACCURACY = 1e-13


@dataclass(frozen=True)
class Interval:
    """The domain [a, b] of a draw. On an infinite range it sets the origin and the unit."""

    a: float
    b: float

    @property
    def ends(self):
        return self.a, self.b

    @property
    def length(self):
        return self.b - self.a

    def t(self, x):
        """The distance from a, in lengths."""
        return (x - self.a) / self.length

    def u(self, x):
        """The distance from b, in lengths: 1 - t without its cancellation."""
        return (self.b - x) / self.length

    def at(self, t):
        return self.a + self.length * t


class Draw:
    """A random stream that depends on the seed, the family and the index, and on nothing else."""

    def __init__(self, family, index, seed, rtol):
        self.rng = np.random.default_rng([seed, zlib.crc32(family.encode()), index])
        self.index, self.rtol = index, rtol
        # One draw in four gives a half of its tolerance, or all of it, as `atol`.
        self.atol_share = {3: 0.5, 7: 1.0}.get(index % 8, 0.0)
        self.parameters = {}
        self.noise = REFERENCE_ACCURACY  # the relative error that rounding alone can explain
        self.finest = 1.0

    @property
    def max_condition(self):
        return self.rtol / (MARGIN * EPS)

    def tolerance(self, scales):
        """Return the options that ask for errors of at most `rtol` times these `scales`."""
        least = np.nanmin(scales)
        share = self.atol_share if 0 < least < np.inf else 0.0
        if np.size(scales) > 1:  # an atol that suits the least would be rounding to the largest
            share = min(share, 0.5)
        if not share:
            return {"rtol": self.rtol}
        return {"rtol": (1 - share) * self.rtol, "atol": share * self.rtol * float(least)}

    def keep(self, name, value):
        self.parameters[name] = value
        return value

    def uniform(self, name, low, high):
        return self.keep(name, float(self.rng.uniform(low, high)))

    def log(self, name, low, high):
        return self.keep(name, float(np.exp(self.rng.uniform(np.log(low), np.log(high)))))

    def integer(self, name, low, high):
        return self.keep(name, int(self.rng.integers(low, high + 1)))

    def choice(self, name, *options):
        return self.keep(name, options[self.rng.integers(len(options))])

    @property
    def is_early(self):
        """Whether the test suite may run this draw, which should then be a cheap one."""
        return self.index < 3

    def by_cost(self, name, cheapest, *others):
        """A `choice`, in which an early draw takes the first option."""
        return self.choice(name, cheapest, *(() if self.is_early else others))

    def pick(self, name, **options):
        """Return one of the values, and keep its keyword."""
        return options[self.choice(name, *options)]

    def position(self, name):
        """A point of (0, 1); one time in four it is near an end, where open rules have no node."""
        near = 10 ** self.rng.uniform(-3, -1.5)
        options = [near, 1 - near, *self.rng.uniform(0.03, 0.97, 6)]
        return self.keep(name, float(self.rng.choice(options)))

    def phase(self):
        turn = complex(np.exp(1j * self.rng.uniform(0.3, 2.8)))
        return self.choice("phase", 1.0, 1.0, -1.0, -1.0, turn)

    def interval(self, finest=0.1, *, decades=3, max_offset=1e3):
        """A domain near enough to the origin for features of relative size `finest` to be sharp.

        A problem with condition number c passes a `finest` that is c times smaller.
        """
        reach = min(max_offset, self.max_condition * finest)
        far = self.rng.choice([-1, 1]) * reach * 10 ** self.rng.uniform(-2, 0)
        offset = self.rng.choice([0.0, -0.5, far, far])
        length = 10 ** (self.rng.uniform(-decades, decades) * (self.rng.random() < 0.8))
        self.finest = finest
        self.noise = max(self.noise, EPS * (1 + abs(offset)) / finest)
        a = float(offset * length)
        return Interval(self.keep("a", a), self.keep("b", float(a + length)))

    def describe(self):
        def show(name, value):
            rounded = isinstance(value, float | complex) and name not in ("a", "b")
            return f"{name}={value:.5g}" if rounded else f"{name}={value}"

        return " ".join(
            show(*item)
            for item in {"rtol": self.rtol, "as_atol": self.atol_share, **self.parameters}.items()
        )
