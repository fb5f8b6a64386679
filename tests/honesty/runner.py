"""Draw a problem, run the library on it, and give a verdict."""

import importlib
import pkgutil
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import families
from .draw import Draw

# An error counts as over its bound when it is this many times larger.
SLACK = 10
REQUIRED_SUCCESS = 0.98


@dataclass(frozen=True)
class Family:
    build: Callable
    tolerances: tuple = (1e-4, 1e-7, 1e-10)
    draws: int = 48


def _families():
    """Collect the `FAMILIES` of each module, with any `TOLERANCES` and `DRAWS` of its own."""
    found = {}
    for info in pkgutil.iter_modules(families.__path__):
        module = importlib.import_module(f"{families.__name__}.{info.name}")
        tolerances = getattr(module, "TOLERANCES", Family.tolerances)
        for build in module.FAMILIES:
            assert build.__name__ not in found, f"two families are named {build.__name__}"
            found[build.__name__] = Family(
                build, tolerances, getattr(module, "DRAWS", Family.draws)
            )
    return found


FAMILIES = _families()
# These lie past the limit for kinked determinants, and each runs to the work limit.
FAMILIES["overflowing_det"] = Family(families.determinants.overflowing_det, draws=6)


@dataclass(frozen=True)
class Outcome:
    """The verdict on one draw.

    right        within ten times the tolerance, or refused where no answer exists
    understated  right, but over ten times the reported error
    flagged      success is False
    raised       an exception
    wrong        success, but over ten times the tolerance, or an eigenfunction's true residual is
                 over ten times the reported one
    """

    family: str
    index: int
    verdict: str
    over_tolerance: float = 0.0
    over_reported: float = 0.0
    seconds: float = np.nan
    remark: str = ""

    @property
    def succeeded(self):
        return self.verdict not in ("flagged", "raised")

    def __str__(self):
        return f"{self.verdict} {self.family}:{self.index} {self.remark}"


def make(family, index, seed=0):
    """Return a draw and its problem."""
    tolerances = FAMILIES[family].tolerances
    draw = Draw(family, index, seed, tolerances[index % len(tolerances)])
    with np.errstate(all="ignore"):
        return draw, FAMILIES[family].build(draw)


def judge(errors, rtol, noise):
    """Return the verdict, and the worst successful error over the tolerance and the reported."""
    true, reported, success, exists, promised = np.broadcast_arrays(
        *map(np.atleast_1d, vars(errors).values())
    )
    true = np.where(success, np.where(np.isnan(true), np.inf, true), 0)
    with np.errstate(invalid="ignore"):
        # An error that the reference or the rounding of the data can explain is held against none.
        over_reported = np.fmax(true / np.fmax(reported, noise), 0)
    if (true > SLACK * rtol).any() or (over_reported[promised] > SLACK).any():
        verdict = "wrong"
    elif (exists & ~success).any():
        verdict = "flagged"
    else:
        verdict = "understated" if over_reported.max() > SLACK else "right"
    return verdict, float(true.max() / rtol), float(over_reported.max())


def run(family, index, seed=0, *, catch=True):
    """Return the Outcome of one draw. With `catch=False` an exception reaches the caller."""
    draw, problem = make(family, index, seed)
    start = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = problem.run(draw.tolerance)
            seconds = time.process_time() - start
            errors = problem.measure(result)
    except Exception as error:
        if not catch:
            raise
        remark = f"{draw.describe()} | {error!r}"
        return Outcome(family, index, "raised", seconds=time.process_time() - start, remark=remark)
    verdict, *ratios = judge(errors, draw.rtol, draw.noise)
    remark = (
        f"{draw.describe()} | true {np.max(errors.true):.1e} reported {np.max(errors.reported):.1e}"
        f" true/reported {ratios[1]:.2g} size {np.max(result.size)} {seconds:.2f} s"
        f" | status {np.unique(result.status)} {'; '.join(np.unique(result.message)[:3])}"
    )
    return Outcome(family, index, verdict, *ratios, seconds, " ".join(remark.split()))


def passes(outcomes):
    succeeded = np.mean([outcome.succeeded for outcome in outcomes])
    return succeeded >= REQUIRED_SUCCESS and all(o.verdict != "wrong" for o in outcomes)
