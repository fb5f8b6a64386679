"""Run each benchmark once, and fail if one raises or if nfev or the true error has regressed.

    python asv_bench/check.py [--update] [WORD ...]

Times are printed but never judged: they vary too much between machines and runs.
"""

import argparse
import importlib
import inspect
import json
import os
import pkgutil
import subprocess
import sys
import time
import traceback
from pathlib import Path

EXPECTED = Path(__file__).with_name("expected.json")
# Another BLAS may tip an adaptive decision, but a doubled count must fail.
NFEV_GROWTH = 1.5
# Errors are compared by order of magnitude ...
ERROR_GROWTH = 10
# ... and not at all under a tenth of the default tolerance, where they are mostly rounding.
ERROR_FLOOR = 1e-11
PREFIXES = ("time_", "peakmem_", "track_")


def regressions(measured, expected):
    """Return a line for each tracked value that is worse than expected, or is not expected."""
    found = []
    for name, values in measured.items():
        for metric, value in values.items():
            before = expected.get(name, {}).get(metric)
            if before is None:
                found.append(f"{name}: no expected {metric}; record it with --update")
                continue
            limit = NFEV_GROWTH * before if metric == "nfev" else ERROR_GROWTH * before
            if not value <= max(limit, ERROR_FLOOR):  # so that NaN fails
                found.append(f"{name}: {metric} rose from {before:.3g} to {value:.3g}")
    return found


def run_class(cls, arguments):
    """Call each benchmark of a class for one parameter, and return what it tracks."""
    instance = cls()
    instance.setup(*arguments)
    names = [name for prefix in PREFIXES for name in dir(cls) if name.startswith(prefix)]
    values = {name: getattr(instance, name)(*arguments) for name in names}
    return {name.removeprefix("track_"): values[name] for name in names if "track_" in name}


def run_raw(function):
    subprocess.run([sys.executable, "-c", function()], check=True)
    return {}


def discover(package):
    """Yield the name of each benchmark that asv would find, its runner and the arguments."""
    for entry in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{entry.name}")
        for name, member in vars(module).items():
            label = f"{entry.name}.{name}"
            if name.startswith("timeraw_"):
                yield label, run_raw, (member,)
            elif name.startswith("_") or not inspect.isclass(member):
                continue
            elif hasattr(member, "params"):
                for param in member.params[0]:
                    yield f"{label}({param})", run_class, (member, (param,))
            elif any(attribute.startswith(PREFIXES) for attribute in dir(member)):
                yield label, run_class, (member, ())


def check(benchmarks, path, *, update=False, words=()):
    """Run the benchmarks whose names hold one of the words, and return the failures."""
    benchmarks = {name: job for name, *job in benchmarks}
    chosen = [name for name in benchmarks if not words or any(word in name for word in words)]
    measured, failures = {}, [] if chosen else [f"no benchmark matches {words}"]
    for name in chosen:
        runner, arguments = benchmarks[name]
        start = time.perf_counter()
        try:
            measured[name] = runner(*arguments)
        except Exception as error:
            traceback.print_exc()
            failures.append(f"{name}: raised {error!r}")
            continue
        shown = "  ".join(f"{metric} {value:.3g}" for metric, value in measured[name].items())
        print(f"{name:44}{time.perf_counter() - start:7.2f} s  {shown}", flush=True)
    expected = json.loads(path.read_text()) if path.exists() else {}
    if update:
        expected = {
            name: v for name, v in (expected | measured).items() if name in benchmarks and v
        }
        path.write_text(json.dumps(expected, indent=1, sort_keys=True) + "\n")
    failures += [f"{name}: expected, but gone" for name in expected if name not in benchmarks]
    return failures + regressions(measured, expected)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("words", nargs="*", metavar="WORD", help="only names that hold a WORD")
    parser.add_argument("--update", action="store_true", help=f"rewrite {EXPECTED.name}")
    options = parser.parse_args()
    # One BLAS thread, as in asv.conf.json. NumPy and SciPy read this when the benchmarks load them.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.path.insert(0, str(EXPECTED.parent))
    benchmarks = discover(importlib.import_module("benchmarks"))
    failures = check(benchmarks, EXPECTED, update=options.update, words=options.words)
    print("\n".join(failures) or "No regression.")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(int(main()))
