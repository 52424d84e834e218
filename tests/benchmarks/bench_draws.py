"""48 experiments drawn at random, none of which may be refused and 42 of which must be held.

A run that holds no frame counts as refused. If it names a depth to hold instead, as for a vessel
whose height cannot be measured, that is run too and reported apart.

Run: python tests/benchmarks/bench_draws.py [FIRST_SEED [KIND]]. It exits 1 if a goal is missed.
KIND is `twin`, `frames` for other sizes and rates, or `stacks` for real ones.
"""

import re
import sys

from draws import draw, label
from other_draws import in_a_real_stack, with_other_frames

from stillplane import load_scenario
from stillplane._run.attempt import attempt_all
from stillplane._run.trial import Plan

KINDS = {"twin": draw, "frames": with_other_frames, "stacks": in_a_real_stack}
COUNT, TO_HOLD = 48, 42
MOST_UM, LEAST_VALID, MOST_WRONG = 1.0, 0.95, 0.02


def is_held(summary):
    return summary["valid_fraction"] >= LEAST_VALID and summary["residual_rms_um"] <= MOST_UM


def tally(draws):
    """Print each run and the totals. Return the attempts, and whether the goals were met."""
    attempts = attempt_all([Plan(load_scenario("phantom", each)) for each in draws], None)
    for drawn, attempt in zip(draws, attempts, strict=True):
        figures, outcome = attempt.summary, attempt.error
        if not outcome:
            outcome = (
                f"{'held' if is_held(figures) else 'MISSED'}: "
                f"{figures['residual_rms_um'] or 0:.2f} µm on {figures['valid_fraction']:.1%}, "
                f"{figures['wrongly_valid_fraction'] or 0:.1%} wrongly valid, "
                f"learned in {figures['learning_s']:.0f} s"
            )
        print(f"{drawn['seed']:4}  {label(drawn)}\n      {outcome}")
    summaries = [each.summary for each in attempts if each.summary.get("valid_fraction")]
    refused, held = len(draws) - len(summaries), sum(map(is_held, summaries))
    wrong = max((each["wrongly_valid_fraction"] for each in summaries), default=0)
    print(f"{refused} refused, {held} held, at worst {wrong:.1%} wrongly valid")
    return attempts, not refused and held >= TO_HOLD and wrong <= MOST_WRONG


def main(first="100", kind="twin"):
    draws = [KINDS[kind](seed) for seed in range(int(first), int(first) + COUNT)]
    attempts, met = tally(draws)
    advised = [
        drawn | {"target.plane_um": float(named[1])}
        for drawn, attempt in zip(draws, attempts, strict=True)
        if (named := re.search(r"plane_um=(\d+)", " ".join(attempt.summary.get("notes", []))))
    ]
    if advised:
        print("Again, at the depth that each of these runs named:")
        tally(advised)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
