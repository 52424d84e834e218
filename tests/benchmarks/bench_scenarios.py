"""Bundled scenarios on other seeds than their own, through `run` and `hold` in turn.

python tests/benchmarks/bench_scenarios.py FIRST_SEED COUNT SCENARIO ...
"""

import sys

from sessions import print_ranges

if __name__ == "__main__":
    first, count, *names = sys.argv[1:]
    seeds = range(int(first), int(first) + int(count))
    print_ranges({f"`{name}`": (name, {}) for name in names}, seeds)
