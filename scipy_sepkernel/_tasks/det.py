"""The Fredholm determinant."""

from typing import Any

import numpy as np

from .._geometry.contracts import NoTrace
from .._inputs.validate import as_goal, as_numbers
from .._results.base import shaped
from .._results.det import DetResult
from .._status import Status, quiet, warn
from .._typing import Array
from .det_limits import Logs, determinants
from .operator import as_problem


@quiet
def fredholm_det(
    kernel: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    lam: Any = 1.0,
    args: Any = (),
    points: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_size: int | None = None,
) -> DetResult:
    """Compute ``det(I - lam T)``, where ``(T f)(x) = ∫ K(x, y) f(y) w(y) dy``.

    The kernel must be continuous on the diagonal, where it may be 0/0 or have a kink. One
    that jumps or is unbounded there has no agreed determinant, and gets status -1.

    Parameters
    ----------
    kernel, domain, weight
        As for `fredholm2_separable`.
    lam : number or array_like, optional
        Real or complex.
    args, points, max_size
        As for `fredholm2_separable`.
    rtol, atol : float, optional
        The goal is ``error <= atol + rtol * abs(det)``, so tiny determinants are found to
        relative accuracy. At a zero of the determinant only `atol` can be met. `rtol`
        defaults to 1e-10, or 1e-6 on a `Box`.

    Returns
    -------
    DetResult
        With `det`, `sign` and `logabsdet`, shaped as `lam`.

    Examples
    --------
    For min(x, y) on [0, 1] the determinant is cos(√lam):

    >>> import numpy as np
    >>> from scipy_sepkernel import fredholm_det
    >>> fredholm_det(np.minimum, (0, 1), lam=[np.pi**2 / 9, np.pi**2]).det.round(9)
    array([ 0.5, -1. ])
    """
    factors = as_numbers(lam, "lam")
    if not factors.size:
        raise ValueError("lam is empty; give at least one value.")
    problem = as_problem(kernel, domain, weight, args, points)
    goal = as_goal(rtol, atol, max_size, problem.measure.default_rtol)
    shape, factors = factors.shape, factors.ravel()
    try:
        found, failure, reason = determinants(problem, factors, goal)
    except NoTrace as cause:
        logs = np.where(factors == 0, 0j, complex(np.nan, np.nan))
        found, failure = Logs(logs, logs.real, logs.real, goal, True, 0), Status.NO_ANSWER
        reason = f"kernel {cause} on the diagonal, so T has no trace and no agreed determinant."
    with np.errstate(over="ignore", invalid="ignore"):
        sign = np.exp(1j * found.logs.imag)
        sign = np.sign(sign.real) if found.real and not np.iscomplexobj(factors) else sign
        det, error = sign * np.exp(found.logs.real), found.error
    status = np.where(
        found.settled, Status.CONVERGED, np.where(found.stuck, Status.ROUNDING, failure)
    )
    message = _message(found, status, factors, reason)
    warn(status.min(), message)
    return DetResult(
        det=shaped(det, shape),
        sign=shaped(sign, shape),
        logabsdet=shaped(found.logs.real, shape),
        status=shaped(status, shape),
        message=message,
        error=shaped(error, shape),
        nfev=problem.nfev,
        size=found.size,
    )


def _message(found: Logs, status: Array, lam: Array, reason: str) -> str:
    worst = status.min()
    if worst == Status.CONVERGED:
        return "Converged."
    i = int((status == worst).argmax())
    where = f" for {(status == worst).sum()} of {len(lam)} values, the first lam = {lam[i]:g}" * (
        len(lam) > 1
    )
    if worst == Status.NO_ANSWER:
        return f"There is no determinant{where}: {reason}"
    if worst == Status.ROUNDING:
        reason = (
            "rounding prevents more. At or near a zero of the determinant no relative tolerance "
            "can be met, only atol; pass atol, or raise rtol."
        )
    return f"The relative error is {found.change[i] + found.noise[i]:.1e}{where}: {reason}"
