"""Results on infinite ranges that are passed back to the library, whose tails then count."""

import io

import numpy as np
from scipy import special

import scipy_sepkernel as sk

from ..problems import Call
from .arithmetic import tighter
from .numbers import HALF_LINE, held

DRAWS = 32
TOLERANCES = (1e-7, 1e-9)


def loaded(f):
    file = io.BytesIO()
    sk.save(file, f)
    return sk.load(io.BytesIO(file.getvalue()))


def passed(d):
    """Return one of the ways in which a result is handed on."""
    return d.pick("form", itself=lambda f: f, loaded=loaded, wrapped=lambda f: lambda x: f(x))


def power_tail_inputs(d):
    """The mass of (1 + x)**-power, which is given as a function, a weight or a factor."""
    unit, power, form = d.log("unit", 1e-3, 1e3), d.uniform("power", 1.3, 4), passed(d)
    mass = d.pick(
        "role",
        function=lambda f: sk.IntegralOperator(lambda x, y: 1.0, HALF_LINE).apply(f, at=0.0),
        weight=lambda f: sk.orthonormal_polynomials(0, HALF_LINE, f)[0](0.0) ** -2,
        factor=lambda f: sk.separable_eig(sk.SeparableKernel([f], [1]), HALF_LINE).eigenvalues[0],
    )

    def call(**_):
        options = tighter({"rtol": None})
        return mass(form(held(lambda x: (1 + x / unit) ** -power, HALF_LINE, None, unit, options)))

    return Call(call, unit / (power - 1))


def decays_against_growth(d):
    """A decayed result meets a kernel that grows, so its smallest values count."""
    unit, form, power = d.log("unit", 1e-3, 1e3), passed(d), d.choice("power", 0, 1, 2.5)
    rate, order = d.uniform("rate", 0.1, 0.7), d.uniform("order", 2, 20)
    f, kernel, truth = d.pick(
        "kind",
        gamma=(
            lambda t: t**power * np.exp(-t),
            lambda t: np.exp(np.minimum(rate * t, 700)),
            special.gamma(power + 1) / (1 - rate) ** (power + 1),
        ),
        normal=(lambda t: np.exp(-t * t), lambda t: t**order, special.gamma((order + 1) / 2) / 2),
    )

    def call(**_):
        u = form(held(lambda x: f(x / unit), HALF_LINE, None, unit, tighter({"rtol": None})))
        return sk.IntegralOperator(lambda x, y: kernel(y / unit), HALF_LINE).apply(u, at=0.0)

    return Call(call, unit * truth)


FAMILIES = (power_tail_inputs, decays_against_growth)
