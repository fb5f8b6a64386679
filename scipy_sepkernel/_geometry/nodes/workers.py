"""Independent jobs, run in order by threads or by the user's map.

Jobs are handed over in batches, so that the results which wait to be read stay within a fixed
memory. They are read in the order of the jobs, so a sum of them does not depend on the workers.

The user's map is not taken on trust. Each job carries a number, by which its result is put in its
place. And since pickle sends a function by its name, another process may run another kernel. So
each job also computes the kernel at a few pairs of nodes, and those values must be the caller's.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..._inputs.progress import bar_class
from ..._inputs.validate import as_workers
from ..._typing import Array, Function

Job: TypeAlias = Callable[[], tuple[Array, ...]]
"""Work that needs nothing but what it holds, and that can be pickled."""
Witness: TypeAlias = Callable[[], Array]
"""Gives the kernel's values at a few fixed pairs of nodes, wherever it is run."""

# A map may hold the results of all the jobs it is given: half a gigabyte of them at most.
_PENDING_ENTRIES = 2**26
# Enough jobs at once for some hundreds of workers, and few enough for any scheduler.
_PENDING_JOBS = 1024
# Another machine may round the kernel differently, by this share of its largest value.
_SAME_KERNEL = 1e-12


class Workers:
    """Runs jobs that share nothing, so who ran them shows only in rounding errors."""

    def __init__(self, workers: Any = 1, progress: bool = False) -> None:
        self._workers = as_workers(workers)
        self._bar = bar_class() if progress else None

    @property
    def is_users_map(self) -> bool:
        """Whether the jobs may run anywhere, and in any order."""
        return callable(self._workers)

    @property
    def count(self) -> int:
        """How many jobs may run at once."""
        return _PENDING_JOBS if callable(self._workers) else self._workers

    def run(
        self,
        job: Callable[[Any], Job],
        parts: Sequence[Any],
        entries: int,
        label: str,
        witness: Witness | None,
    ) -> Iterator[tuple[Array, ...]]:
        """Yield ``job(part)()`` for each part in turn.

        A result has about `entries` entries, and `label` names the work on the progress bar.
        `witness` gives some values of the kernel that the jobs hold, if the map is the user's.
        """
        batch = min(max(_PENDING_ENTRIES // max(entries, 1), 1), _PENDING_JOBS)
        with ExitStack() as stack:
            mapper, bar = self._mapper(stack, len(parts), witness), None
            if self._bar is not None and len(parts) > 1:
                bar = self._bar(total=len(parts), desc=label, unit="block", leave=False)
                stack.callback(bar.close)
            for start in range(0, len(parts), batch):
                jobs = [job(part) for part in parts[start : start + batch]]
                for result in mapper(jobs):
                    if bar is not None:
                        bar.update()
                    yield result

    def _mapper(self, stack: ExitStack, jobs: int, witness: Witness | None) -> Function:
        """Return a map from this many jobs to their results. Threads end when `stack` closes."""
        if self._workers == 1 or jobs == 1:
            return partial(map, operator.call)
        if callable(self._workers):
            assert witness is not None
            return partial(_through_users_map, self._workers, witness)
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(self._workers)
        stack.callback(pool.shutdown, cancel_futures=True)
        return partial(pool.map, operator.call)


@dataclass(frozen=True)
class _NumberedJob:
    """A job whose result comes after its number and the values of the witness."""

    number: int
    witness: Witness
    job: Job

    def __call__(self) -> tuple[Any, ...]:
        return self.number, self.witness(), *self.job()


def _through_users_map(
    mapper: Function, witness: Witness, jobs: Sequence[Job]
) -> Iterator[tuple[Array, ...]]:
    """Yield the results of the `jobs` in order, or raise if the map or its workers are at fault."""
    numbered = [_NumberedJob(number, witness, job) for number, job in enumerate(jobs)]
    expected, missing = witness(), set(range(len(jobs)))
    early: dict[int, tuple[Array, ...]] = {}
    miscount = ValueError(
        f"workers did not return one result for each of {len(jobs)} jobs; it must behave like map."
    )
    turn = 0
    for result in mapper(operator.call, numbered):
        if not (isinstance(result, tuple | list) and result and isinstance(result[0], int)):
            raise TypeError(
                f"workers returned {result!r:.60} in place of a result; it must behave like map. "
                "With Dask, pass client.get_executor().map."
            )
        number, found, *arrays = result
        if number not in missing:
            raise miscount
        _require_same_kernel(found, expected)
        missing.remove(number)
        early[number] = tuple(arrays)
        while turn in early:
            yield early.pop(turn)
            turn += 1
    if missing:
        raise miscount


def _require_same_kernel(found: Array, expected: Array) -> None:
    """Raise unless the values that a worker has `found` are those `expected`, to rounding."""
    finite = np.isfinite(expected)
    allowed = _SAME_KERNEL * abs(expected[finite]).max(initial=0.0)
    if not (abs(found[finite] - expected[finite]) <= allowed).all():
        raise ValueError(
            "workers compute other values of kernel than this process does, so they hold another "
            "version of it or of a global variable that it reads. Restart the workers, or pass "
            "the kernel's parameters in args."
        )
