"""The progress bar that `IntegralOperator(progress=True)` asks for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def bar_class() -> Any:
    """Return tqdm's class, which is an optional dependency."""
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError(
            "progress=True needs tqdm; install it, or scipy_sepkernel[progress]."
        ) from None
    return tqdm


@contextmanager
def progress_bar(shown: bool, total: int, label: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar of `total` values, if one is to be `shown`."""
    if not shown:
        yield lambda _: None
        return
    bar = bar_class()(total=total, desc=label, unit="value", unit_scale=True, leave=False)
    try:
        yield bar.update
    finally:
        bar.close()
