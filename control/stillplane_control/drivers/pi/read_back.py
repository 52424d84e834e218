"""Collects position samples whose time can be trusted."""

import statistics
from collections import deque

import numpy as np

from stillplane_control.devices import FocusTrace

_KEPT_S = 60
_SLOWER_THAN_USUAL_S = 0.0003


class ReadBack:
    """One thread adds and another takes.

    A position was read at some moment of its query's round trip, so it is stamped at the middle,
    and left out if the trip took longer than usual.
    """

    def __init__(self, rate_hz: float) -> None:
        self.newest_s = -np.inf
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=round(_KEPT_S * rate_hz))
        self._round_trips_s: deque[float] = deque(maxlen=63)
        self.usual_round_trip_s = 0.0

    def add(self, asked_s: float, answered_s: float, commanded_um: float, depth_um: float) -> None:
        """Offer one sample."""
        round_trip_s, time_s = answered_s - asked_s, (asked_s + answered_s) / 2
        self._round_trips_s.append(round_trip_s)
        self.usual_round_trip_s = statistics.median_low(self._round_trips_s)
        if round_trip_s < self.usual_round_trip_s + _SLOWER_THAN_USUAL_S and time_s > self.newest_s:
            self._samples.append((time_s, commanded_um, depth_um))
            self.newest_s = time_s

    def take(self) -> FocusTrace:
        """Return the samples since the last call."""
        rows = [self._samples.popleft() for _ in range(len(self._samples))]
        return FocusTrace(*np.array(rows, float).reshape(-1, 3).T.copy())
