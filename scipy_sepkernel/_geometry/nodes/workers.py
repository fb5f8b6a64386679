"""Independent jobs, run in order by threads or by the user's map.

Jobs are handed over in batches, so that the results which wait to be read stay within a fixed
memory. They are read in the order of the jobs, so a sum of them does not depend on the workers.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, TypeAlias

from ..._inputs.validate import as_workers
from ..._typing import Array, Function

Job: TypeAlias = Callable[[], tuple[Array, ...]]
"""Work that needs nothing but what it holds, and that can be pickled."""

# A map may hold the results of all the jobs it is given: half a gigabyte of them at most.
_PENDING_ENTRIES = 2**26
# Enough jobs at once for some hundreds of workers, and few enough for any scheduler.
_PENDING_JOBS = 1024


class Workers:
    """Runs jobs that share nothing, so who ran them shows only in rounding errors."""

    def __init__(self, workers: Any = 1, progress: bool = False) -> None:
        self._workers = as_workers(workers)
        self._bar = _progress_bar() if progress else None

    @property
    def count(self) -> int:
        """How many jobs may run at once."""
        return _PENDING_JOBS if callable(self._workers) else self._workers

    def run(
        self, job: Callable[[Any], Job], parts: Sequence[Any], entries: int, label: str
    ) -> Iterator[tuple[Array, ...]]:
        """Yield ``job(part)()`` for each part in turn.

        A result has about `entries` entries, and `label` names the work on the progress bar.
        """
        batch = min(max(_PENDING_ENTRIES // max(entries, 1), 1), _PENDING_JOBS)
        with ExitStack() as stack:
            mapper, bar = self._mapper(stack, len(parts)), None
            if self._bar is not None and len(parts) > 1:
                bar = self._bar(total=len(parts), desc=label, unit="block", leave=False)
                stack.callback(bar.close)
            for start in range(0, len(parts), batch):
                jobs = [job(part) for part in parts[start : start + batch]]
                for result in _checked(mapper(operator.call, jobs), len(jobs)):
                    if bar is not None:
                        bar.update()
                    yield result

    def _mapper(self, stack: ExitStack, jobs: int) -> Function:
        """Return the `map` for this many jobs. Any threads end when `stack` closes."""
        if self._workers == 1 or jobs == 1:
            return map
        if callable(self._workers):
            return self._workers
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(self._workers)
        stack.callback(pool.shutdown, cancel_futures=True)
        return pool.map


def _checked(results: Iterable[Any], expected: int) -> Iterator[tuple[Array, ...]]:
    """Yield the results of the user's map, and raise unless there is a tuple for each job."""
    count = 0
    for count, result in enumerate(results, 1):
        if not isinstance(result, tuple | list):
            raise TypeError(
                f"workers returned {result!r:.60} in place of a result; it must behave like map. "
                "With Dask, pass client.get_executor().map."
            )
        if count > expected:
            break
        yield tuple(result)
    if count != expected:
        raise ValueError(
            f"workers did not return one result for each of {expected} jobs; "
            "it must behave like map."
        )


def _progress_bar() -> Any:
    """Return tqdm's class, which is an optional dependency."""
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError(
            "progress=True needs tqdm; install it, or scipy_sepkernel[progress]."
        ) from None
    return tqdm
