"""A time limit, since SymPy's integration and simplification need not end."""

import ctypes
import numbers
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# An interrupt that lands in a destructor is dropped, so it is repeated at this interval.
_REPEAT_SECONDS = 0.5


class Expired(BaseException):
    """The interrupt. Not an `Exception`, which SymPy would catch; `doing` names the step."""

    doing = "the exact algebra"


def run_within(timeout: float | None, task: Callable[[], T]) -> T:
    """Run `task` in this thread, and interrupt it as Ctrl-C would after `timeout` seconds.

    Unlike a signal this works in any thread and on Windows, and unlike a subprocess it needs no
    pickling.
    """
    if timeout is None:
        return task()
    if not isinstance(timeout, numbers.Real) or not timeout > 0:
        raise ValueError(f"timeout must be a positive number of seconds or None, not {timeout!r}.")
    caller = ctypes.c_ulong(threading.get_ident())
    finished = threading.Event()

    def watch() -> None:
        """Raise `Expired` in the calling thread once the time is up, until it has finished."""
        wait = min(float(timeout), threading.TIMEOUT_MAX)
        while not finished.wait(wait):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(caller, ctypes.py_object(Expired))
            wait = _REPEAT_SECONDS

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        try:
            watcher.start()
            return task()
        finally:
            finished.set()
            watcher.join()  # a late interrupt must arrive here, not in the caller's code
    except Expired as interrupt:
        finished.set()
        raise TimeoutError(
            f"SymPy had not finished {interrupt.doing} after {timeout} s. Raise timeout, give "
            "numbers to some symbols, or use the numerical functions of scipy_sepkernel."
        ) from None
