"""`save` and `load`. The modules that do the work are imported on first use."""

from typing import Any

from ..._status import quiet


@quiet
def save(file: Any, result: Any) -> None:
    """Write a result, or a `FunctionArray`, to one .npz file that every later release can load.

    The file holds arrays only: no pickle, and no callable. :doc:`/storage` defines the format.

    Parameters
    ----------
    file : str, os.PathLike or binary file
        A path is used as given, with no suffix added. The file there is replaced only once the
        new one is whole. A binary file is left open.
    result : result or FunctionArray
        Any numerical result, a failed one too. Symbolic results are a TypeError.

    Warns
    -----
    UserWarning
        If some values need the user's callables: those off `Nodes`, and those far out on an
        infinite range where a function does not settle. The warning says which, and the loaded
        function raises there.

    Examples
    --------
    >>> import io
    >>> from scipy_sepkernel import load, save, solve_fredholm
    >>> file = io.BytesIO()
    >>> save(file, solve_fredholm(lambda x, y: x * y, 1, (0, 1)))  # u = 1 + 3 x / 4
    >>> load(file).sol([0, 1]).round(9)
    array([1.  , 1.75])
    """
    from .tree import write

    write(file, result)


@quiet
def load(file: Any) -> Any:
    """Return the result, or the `FunctionArray`, that `save` wrote.

    Loading runs no code from the file, and checks every size before it allocates.

    Parameters
    ----------
    file : str, os.PathLike or binary file
        A path is used as given. A binary file holds one result, and is left open.

    Raises
    ------
    ValueError
        If the file is cut short, damaged, foreign, or from a release with a newer format.

    Examples
    --------
    >>> import io
    >>> from scipy_sepkernel import fredholm_det, load, save
    >>> file = io.BytesIO()
    >>> save(file, fredholm_det(lambda x, y: x * y, (0, 1), lam=6))  # 1 - lam / 3
    >>> round(load(file).det, 9)
    -1.0
    """
    from .tree import read

    return read(file)
