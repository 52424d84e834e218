"""Three ways to move the focus along a forecast, one for each kind of rig."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from stillplane_control.arrays import Floats, rms
from stillplane_control.compensation.outcome import Timing
from stillplane_control.compensation.steering.drive import settle_s
from stillplane_control.compensation.steering.shaping import (
    PathShaper,
    feed_forward_um,
    within_limits,
)
from stillplane_control.devices import FocusPath, Rig

Wanted = Callable[[Floats], Floats]
"""The depth at which the focus should be, at any coming times."""

SEND_S = 0.001  # to work out a path and get it to the drive
_PLAY_TICK_S = 0.004
_PLAY_AHEAD_S = 10.0
_PLAY_AGAIN_S = 1.0
_PLAY_TOLERANCE_UM = 0.15


class Steering(Protocol):
    """Decides what the drive is told."""

    def steer(self, wanted: Wanted, frame_start_s: float) -> None:
        """Act on a new forecast, made after the frame that started at this time."""


class Following:
    """Sends a fresh, shaped path after every frame, or a short one far more often if `paced`."""

    def __init__(
        self, rig: Rig, timing: Timing, depth_um: float, shaped: bool, paced: bool = False
    ) -> None:
        self._rig, self._shaped = rig, shaped
        period_s = 0.0 if paced else rig.scanner.format.period_s
        self._shaper = PathShaper(timing, rig.focus.limits, depth_um, period_s)

    def steer(self, wanted: Wanted, frame_start_s: float) -> None:
        times_s = self._shaper.times_s(self._rig.clock.now_s() + SEND_S)
        if self._shaped:
            path = self._shaper.shape(times_s, wanted(times_s))
        else:
            depths_um = within_limits(wanted(times_s), self._shaper.tick_s, self._rig.focus.limits)
            path = FocusPath(times_s, depths_um)
        self._rig.focus.follow(path)


class Stepping:
    """Steps to the mid-frame depth of the first start slot by which the drive will have settled."""

    def __init__(self, rig: Rig, timing: Timing) -> None:
        self._rig, self._settle_s = rig, settle_s(timing)
        self._held_until_s = -np.inf

    def steer(self, wanted: Wanted, frame_start_s: float) -> None:
        clock, scan, limits = self._rig.clock, self._rig.scanner.format, self._rig.focus.limits
        if self._held_until_s > clock.now_s() + scan.period_s:
            return
        clock.sleep_until(self._held_until_s)
        slots = np.ceil((clock.now_s() + self._settle_s - frame_start_s) / scan.period_s - 0.05)
        start_s = frame_start_s + slots * scan.period_s
        times_s = start_s + np.linspace(0, scan.height * scan.line_s, 5)
        self._rig.focus.step_to(limits.clip(wanted(times_s).mean()))
        self._held_until_s = times_s[-1]


class Playing:
    """For frames that come late: plays the model far ahead, and resends it when it has changed.

    With one steady rhythm the path is a single cycle that repeats, which a drive can play alone.
    """

    def __init__(self, rig: Rig, timing: Timing, period_s: Callable[[], float | None]) -> None:
        self._rig, self._timing, self._period_s = rig, timing, period_s
        self._sent: FocusPath | None = None
        self._checked_s = -np.inf

    def hurry(self) -> None:
        """Let the next forecast count at once, as when another plane is wanted."""
        self._checked_s = -np.inf

    def steer(self, wanted: Wanted, frame_start_s: float) -> None:
        now_s = self._rig.clock.now_s()
        if now_s < self._checked_s + _PLAY_AGAIN_S:
            return
        self._checked_s, period_s = now_s, self._period_s()
        length_s = period_s or _PLAY_AHEAD_S
        since_s, tick_s = np.linspace(0, length_s, int(length_s / _PLAY_TICK_S), retstep=True)
        times_s = now_s + 10 * SEND_S + since_s
        wanted_um = wanted(times_s + self._timing.dead_time_s)
        commands_um = feed_forward_um(wanted_um, float(tick_s), self._timing)
        depths_um = within_limits(commands_um, float(tick_s), self._rig.focus.limits)
        if period_s:
            depths_um[-1] = depths_um[0]
            if (sent := self._sent) is not None:
                cycle = sent.times_s[:-1], sent.depths_um[:-1]
                playing_um = np.interp(times_s, *cycle, period=np.ptp(sent.times_s))
                if rms(playing_um - depths_um) < _PLAY_TOLERANCE_UM:
                    return
        self._sent = FocusPath(times_s, depths_um, repeats=bool(period_s))
        self._rig.focus.follow(self._sent)
