"""Run the families and print a Markdown table with a row for each.

The exit status is 1 if a draw is wrong or fewer than 98% of all the draws succeed.
"""

import argparse
import fnmatch
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial

import numpy as np

from ..threads import use_one_blas_thread
from .runner import FAMILIES, passes, run

HEADER = (
    "| family | draws | succeeded | wrong | worst true error / tolerance"
    " | worst true error / reported error | median time |\n|---|--:|--:|--:|--:|--:|--:|"
)


def row(name, outcomes):
    over_reported = max(o.over_reported for o in outcomes)  # 0 for calls that return bare values
    cells = (
        name,
        len(outcomes),
        sum(o.succeeded for o in outcomes),
        sum(o.verdict == "wrong" for o in outcomes),
        f"{max(o.over_tolerance for o in outcomes):.2g}",
        f"{over_reported:.2g}" if over_reported else "–",
        f"{1e3 * np.median([o.seconds for o in outcomes]):.0f} ms",
    )
    return f"| {' | '.join(map(str, cells))} |"


def parse():
    parser = argparse.ArgumentParser(
        prog="python -m tests.honesty",
        description=__doc__,
        epilog=f"Families: {', '.join(FAMILIES)}.",
    )
    add = parser.add_argument
    add("families", nargs="*", metavar="FAMILY", help="a name, or a pattern such as '*_eig'")
    add(
        "--draws", type=int, metavar="N", help="per family (default: 48, or fewer if they are slow)"
    )
    add("--seed", type=int, default=0, metavar="S")
    add("--jobs", type=int, default=1, metavar="J", help="processes, of one BLAS thread each")
    add("--verbose", action="store_true", help="a line on stderr for each draw that is not right")
    add("--by-kind", action="store_true", help="a row for each module of families instead")
    add("--only", metavar="FAMILY:INDEX", help="rerun one draw, and show any traceback")
    options = parser.parse_args()
    if options.jobs < 1 or options.seed < 0 or (options.draws is not None and options.draws < 1):
        parser.error("--draws and --jobs must be positive, and --seed must not be negative")
    if options.only:
        family, _, index = options.only.partition(":")
        if family not in FAMILIES or not index.isdigit():
            parser.error(f"--only takes FAMILY:INDEX, such as green:3, not {options.only!r}")
        options.only = family, int(index)
    matches = {pattern: fnmatch.filter(FAMILIES, pattern) for pattern in options.families or "*"}
    for pattern, names in matches.items():
        if not names:
            parser.error(f"no family matches {pattern!r}; --help lists them")
    options.families = list(dict.fromkeys(name for names in matches.values() for name in names))
    return options


def main():
    options = parse()
    use_one_blas_thread()
    if options.only:
        outcome = run(*options.only, options.seed, catch=False)
        print(outcome)
        return not passes([outcome])
    everything, kinds = [], defaultdict(list)
    print(HEADER, flush=True)
    with ExitStack() as stack:
        mapper = map
        if options.jobs > 1:
            pool = ProcessPoolExecutor(options.jobs)
            stack.callback(pool.shutdown, cancel_futures=True)
            mapper = pool.map
        pending = {
            name: mapper(
                partial(run, name, seed=options.seed), range(options.draws or FAMILIES[name].draws)
            )
            for name in options.families
        }
        for name, results in pending.items():
            outcomes = list(results)
            everything += outcomes
            kinds[FAMILIES[name].build.__module__.rpartition(".")[2]] += outcomes
            if not options.by_kind:
                print(row(name, outcomes), flush=True)
            for outcome in outcomes:
                if options.verbose and outcome.verdict != "right":
                    print(outcome, file=sys.stderr, flush=True)
    for kind in kinds if options.by_kind else ():
        print(row(kind, kinds[kind]))
    print(row("**all**", everything))
    return not passes(everything)


if __name__ == "__main__":
    sys.exit(int(main()))
