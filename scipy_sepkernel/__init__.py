"""Integral equations and the eigenvalues of integral operators, with an error you can trust.

Throughout, ``(T f)(x) = ∫ K(x, y) f(y) w(y) dy``. If a result's ``success`` is True, it is right
to the tolerance. Exact answers are in `scipy_sepkernel.symbolic`.
"""

from ._inputs.domains import Box, Nodes
from ._inputs.intervals import Intervals
from ._inputs.mesh import Mesh
from ._kernels.block import BlockKernel
from ._kernels.declared import Convolution, PrincipalValue, Volterra
from ._kernels.separable import SeparableKernel
from ._results.det import DetResult
from ._results.eig import EigResult
from ._results.functions import FunctionArray
from ._results.kl import KLResult
from ._results.nonlinear import NonlinearResult
from ._results.solve import FredholmResult
from ._results.storage.files import load, save
from ._results.svd import ApproximationResult
from ._results.tikhonov import TikhonovResult
from ._status import AccuracyWarning
from ._tasks.det import fredholm_det
from ._tasks.eig import separable_eig
from ._tasks.first_kind import solve_first_kind
from ._tasks.kl import karhunen_loeve
from ._tasks.nonlinear import solve_ide, solve_nonlinear
from ._tasks.operator import IntegralOperator
from ._tasks.orthonormal import orthonormal_polynomials, orthonormalize
from ._tasks.solve import fredholm2_separable, solve_fredholm
from ._tasks.svd import approximate_kernel
from ._tasks.tikhonov import tikhonov

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ApproximationResult",
    "BlockKernel",
    "Box",
    "Convolution",
    "DetResult",
    "EigResult",
    "FredholmResult",
    "FunctionArray",
    "IntegralOperator",
    "Intervals",
    "KLResult",
    "Mesh",
    "Nodes",
    "NonlinearResult",
    "PrincipalValue",
    "SeparableKernel",
    "TikhonovResult",
    "Volterra",
    "approximate_kernel",
    "fredholm2_separable",
    "fredholm_det",
    "karhunen_loeve",
    "load",
    "orthonormal_polynomials",
    "orthonormalize",
    "save",
    "separable_eig",
    "solve_first_kind",
    "solve_fredholm",
    "solve_ide",
    "solve_nonlinear",
    "tikhonov",
]
