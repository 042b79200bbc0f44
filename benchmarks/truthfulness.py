"""Checks what fits report against the plain formula and brute force, on any number of hostile instances."""

import argparse
import sys
import traceback
from collections import Counter

from tests.solvers.hostile import Instance, check

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100_000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    passed, n_failed = Counter(), 0
    for seed in range(options.first_seed, options.first_seed + options.count):
        try:
            passed[str(check(seed))] += 1
        except Exception as error:
            n_failed, instance = n_failed + 1, Instance(seed)
            place = traceback.extract_tb(error.__traceback__)[-1]
            about = instance.plan, instance.kind, *instance.traits, *list(instance.arguments)[1:]
            print(seed, f"{place.name}:{place.lineno}", repr(error)[:80], *about, instance.redundancy, flush=True)
    print(f"{passed.total():,} passed, {n_failed:,} failed: {dict(passed)}")
    sys.exit(n_failed > 0)
