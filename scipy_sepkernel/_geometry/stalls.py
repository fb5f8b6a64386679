"""The limits at which Krylov methods end, on nodes too many for a dense matrix."""

from .._inputs.budget import LimitReached, SizeLimitReached
from .._linalg.iterative import Iterative
from .._linalg.matrices import Matrix


def require_no_stall(matrix: Matrix) -> None:
    """Raise if a Krylov method has got nowhere with this `matrix`."""
    if isinstance(matrix, Iterative) and matrix.stalls:
        raise SizeLimitReached(
            f"GMRES stalled at a relative residual of {matrix.stalls[0]:.0e}: z is at or "
            f"among the eigenvalues, and a direct solve needs max_size={matrix.order}"
        )
    if matrix.has_stalled:
        raise LimitReached(
            "the Krylov method stalled, since the leading modes lie too close together, as "
            "they do if the nodes are too few for the kernel"
        )
