"""python -m tests.planted FIRST:END [FAMILY ...] runs those seeds. It fails on any wrong claim."""

import logging
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from tests.planted.families import FAMILIES, faults


def quietly():
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")


def main(seeds, *names):
    seeds, total = range(*map(int, seeds.split(":"))), Counter()
    with ProcessPoolExecutor(initializer=quietly) as pool:
        for name in names or FAMILIES:
            counts = Counter()
            for checks in pool.map(faults, repeat(name), seeds):
                counts.update(
                    fault.split()[0].rstrip(":") if fault else "passed" for fault in checks
                )
                print(*(f"  {fault}\n" for fault in checks if fault), sep="", end="", flush=True)
            print(f"{name}: {dict(counts)}", flush=True)
            total += counts
    print(f"total: {dict(total)}")
    return bool(total.keys() - {"passed", "unsolved"})


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
