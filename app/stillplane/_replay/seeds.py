"""Runs the twin on several seeds, so that a replay's answer is not the luck of one.

A sweep leaves the plane off by an amount that no record shows, and frames fall early or late in a
breath. From seed to seed that changes a small residual threefold, and the valid share by tenths.
"""

from typing import NamedTuple

import numpy as np

from stillplane._diagnosis.record import Record
from stillplane._replay.trials import Trials, another_draw
from stillplane._rig_twin.keys import with_measured
from stillplane._scenario import Scenario

DRAWS = 5  # their median scatters half as far as one does
ALIKE_SHARE, ALIKE_RATIO = 0.1, 1.5
"""Two runs are alike if their valid shares and their residuals differ by no more."""


class Draw(NamedTuple):
    """A twin that finds no model has no valid frames, and then no residual."""

    twin: Scenario
    valid_fraction: float
    residual_um: float | None


def draws_of(twin: Scenario, trials: Trials) -> list[Draw]:
    """The first is of the twin as it is."""
    draws = []
    for _ in range(DRAWS):
        tried = trials.run(twin)
        figures = (valid_fraction(tried.record), tried.residual_um) if tried else (0.0, None)
        draws.append(Draw(twin, *figures))
        twin = with_measured(twin, another_draw(twin))[0]
    return draws


def typical(draws: list[Draw], known_fraction: float | None) -> Draw:
    """The one nearest to their medians, or to the valid share that is known to have come."""
    fractions = np.array([each.valid_fraction for each in draws])
    wanted = np.median(fractions) if known_fraction is None else known_fraction
    apart = ((fractions - wanted) / ALIKE_SHARE) ** 2
    if held := [index for index, each in enumerate(draws) if each.residual_um]:
        logs = np.log([each.residual_um for each in draws if each.residual_um])
        apart[held] += ((logs - np.median(logs)) / np.log(ALIKE_RATIO)) ** 2
    return draws[int(apart.argmin())]


def valid_fraction(record: Record) -> float:
    """Of the frames that no nudge or stack disturbed."""
    valid = record.errors["valid"][record.errors["moving"] == 0]
    return float(valid.sum() / max(len(valid), 1))
