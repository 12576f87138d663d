"""Checks the invariants in tests/support/invariants on random models, and lists each fault.

python benchmarks/trials/invariant_trial.py COUNT [--first SEED] [--only NAME ...] [--workers N]
"""

import argparse
import sys
from collections import Counter
from functools import partial

import _support  # noqa: F401
from invariants import INVARIANTS, OCCASIONAL, faults_in
from loky import ProcessPoolExecutor


def faults_of(seed, only):
    checks = (*INVARIANTS, *OCCASIONAL)
    chosen = [check for check in checks if any(word in check.__name__ for word in only)]
    return faults_in(seed, chosen)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", nargs="+", default=[], help="words in the invariants' names")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    counts = Counter()
    # A worker that dies ends the trial with an error, so no crash goes unseen.
    with ProcessPoolExecutor(options.workers) as pool:
        found = pool.map(partial(faults_of, only=options.only), seeds)
        for seed, faults in zip(seeds, found, strict=True):
            for fault in faults:
                print(f"seed {seed}: {fault}", flush=True)
                counts[fault.partition(":")[0]] += 1
    print(f"{counts.total()} faults in {len(seeds)} models", dict(counts))
    return bool(counts)


if __name__ == "__main__":
    sys.exit(main())
