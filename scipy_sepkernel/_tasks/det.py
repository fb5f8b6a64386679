"""The Fredholm determinant: arguments, statuses and messages. `det_limits` has the methods."""

from typing import Any

import numpy as np

from .._geometry.geometry import NoTrace
from .._inputs.validate import as_numbers
from .._results.base import shaped
from .._results.det import DetResult
from .._status import Status, quiet, warn
from .._typing import Array
from .det_limits import ROUNDING, LogDeterminants, log_determinants_of
from .operator import as_problem

_OF_VOLTERRA = (
    " T is a Volterra operator, so I - lam T is invertible for every lam. Fredholm's series is "
    "exp(-lam ∫ K(x, x) w dx), which depends on the value chosen for K(x, x), and is 1 if that "
    "is 0."
)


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
    that jumps or is unbounded there has no agreed determinant, and gets status -1. A
    continuous Volterra kernel has the determinant 1.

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
        defaults to 1e-10, or 1e-6 on a `Box` and 1e-4 on a `Mesh`.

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
    lams = as_numbers(lam, "lam")
    if not lams.size:
        raise ValueError("lam is empty; give at least one value.")
    problem = as_problem(kernel, domain, weight, args, points, rtol, atol, max_size)
    shape, lams = lams.shape, lams.ravel()
    try:
        found, failure, reason = log_determinants_of(problem, lams)
    except NoTrace as cause:
        # Only at lam = 0, where it is 1, is there a determinant all the same.
        logs = np.where(lams == 0, 0j, complex(np.nan, np.nan))
        errors = logs.real
        found = LogDeterminants(
            logs, logs.real, errors, errors, problem.tolerance, real=True, size=0
        )
        failure = Status.NO_ANSWER
        reason = f"kernel {cause} on the diagonal, so T has no trace and no agreed determinant."
        if problem.discretization.is_volterra:
            reason += _OF_VOLTERRA
    sign = np.exp(1j * found.logs.imag)
    if found.real and not np.iscomplexobj(lams):
        sign = np.sign(sign.real)
    failures = np.where(found.at_rounding, Status.ROUNDING, failure)
    status = np.where(found.accurate, Status.CONVERGED, failures)
    message = _message(found, status, lams, failure, reason)
    warn(status.min(), message)
    return DetResult(
        det=shaped(sign * np.exp(found.logs.real), shape),
        sign=shaped(sign, shape),
        logabsdet=shaped(found.logs.real, shape),
        status=shaped(status, shape),
        message=message,
        error=shaped(found.error, shape),
        nfev=problem.nfev,
        size=found.size,
    )


def _message(
    found: LogDeterminants, status: Array, lam: Array, failure: Status, reason: str
) -> str:
    """Return the message of the first lam with the worst status."""
    worst = status.min()
    if worst == Status.CONVERGED:
        return "Converged."
    i, which = int((status == worst).argmax()), ""
    if len(lam) > 1:
        which = f" for {(status == worst).sum()} of {len(lam)} values, the first lam = {lam[i]:g}"
    if worst == Status.NO_ANSWER:
        return f"There is no determinant{which}: {reason}"
    if worst == Status.ROUNDING and failure != Status.ROUNDING:
        reason = ROUNDING  # other values of lam have run into a limit
    return f"The relative error is {found.relative_error[i]:.1e}{which}: {reason}"
