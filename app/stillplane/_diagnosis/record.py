"""Reads back what `RecordWriter` kept."""

from functools import cached_property
from pathlib import Path

import numpy as np
from attrs import evolve, frozen
from numpy.typing import NDArray

from stillplane._diagnosis.facts import Facts, load_facts
from stillplane._diagnosis.record_writer import (
    ARRIVAL_COLUMNS,
    ARRIVALS,
    DEPTHS,
    ERROR_COLUMNS,
    ERRORS,
    SLOT_SHARES,
)
from stillplane._diagnosis.table_log import read_table
from stillplane_control.arrays import Bools, Floats

_FEWEST_FRAMES = 12
_SIGNIFICANT = 4.0  # standard errors


@frozen(eq=False)
class Record:
    """`arrivals` has a row for each frame taken, and `errors` for each one judged."""

    facts: Facts
    arrivals: NDArray[np.void]
    errors: NDArray[np.void]

    def rows(self, some: Bools | slice) -> "Record":
        return evolve(self, errors=self.errors[some])

    @cached_property
    def read(self) -> Bools:
        """The frames that gave a depth."""
        return np.asarray(np.isfinite(self.errors["noise_um"]) & (self.errors["laser_power"] > 0))

    @cached_property
    def times_s(self) -> Floats:
        """Of each of a frame's depths."""
        scan = self.facts.scan
        return np.asarray(self.errors["time_s"][:, None] + scan.height * scan.line_s * SLOT_SHARES)

    @cached_property
    def depths_um(self) -> Floats:
        """Of the target, as each frame showed it down its lines, or else as it was foreseen."""
        return np.column_stack([self.errors[name] for name in DEPTHS])

    @cached_property
    def away_um(self) -> Floats:
        """How far each frame's target lay from the usual depth of its hold; NaN if unread."""
        away_um = np.where(self.read, self.depths_um.mean(axis=1), np.nan)
        for hold in np.unique(self.errors["hold"][self.read]):
            own = self.errors["hold"] == hold
            away_um[own] -= np.nanmean(away_um[own])
        return away_um

    @cached_property
    def growth_down(self) -> float:
        """By what share the motion is larger at the field's bottom than at its top.

        Real motion runs on from one frame into the next. This part jumps back with the scan.
        """
        depths_um, times_s = self.depths_um, self.times_s
        speeds = (depths_um[:-1, -1] - depths_um[:-1, -2] + depths_um[1:, 1] - depths_um[1:, 0]) / 2
        steps = (times_s[1:, 0] - times_s[:-1, -1]) / (times_s[:-1, 1] - times_s[:-1, 0])
        jumps_um = depths_um[1:, 0] - depths_um[:-1, -1] - speeds * steps
        away_um = (self.away_um[1:] + self.away_um[:-1]) / 2
        paired = (np.diff(self.errors["frame"]) == 1) & np.isfinite(away_um)
        return -_slope(away_um[paired], jumps_um[paired])

    @cached_property
    def growth_across(self) -> float:
        """The size of the same from left to right. The record does not hold its sign."""
        away_um, uneven_um = self.away_um[self.read], self.errors["uneven_um"][self.read]
        if len(away_um) < _FEWEST_FRAMES or not np.ptp(away_um):
            return 0.0
        # The reference may have been made at any phase, so the flat one is fitted too.
        level = np.vander(away_um, 2)
        squares_um2 = away_um**2 - level @ np.linalg.lstsq(level, away_um**2)[0]
        return float(np.sqrt(12 * max(_slope(squares_um2, uneven_um**2), 0)))


def read_record(folder: Path) -> Record:
    """Of a run or a session, however it ended."""
    return Record(
        load_facts(folder),
        read_table(folder / ARRIVALS, ARRIVAL_COLUMNS, "phase"),
        read_table(folder / ERRORS, ERROR_COLUMNS, "state"),
    )


def _slope(x: Floats, y: Floats) -> float:
    """Zero unless it is significant."""
    if len(x) < _FEWEST_FRAMES or not np.ptp(x):
        return 0.0
    x, y = x - x.mean(), y - y.mean()
    slope = float(x @ y / (x @ x))
    error = np.linalg.norm(x * (y - slope * x)) / (x @ x)
    return slope if abs(slope) > _SIGNIFICANT * error else 0.0
