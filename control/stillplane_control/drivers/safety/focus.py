"""Keeps the focus within its travel and speed, and notices when it does not arrive."""

import math

import numpy as np
from attrs import evolve

from stillplane_control.devices import Clock, FocusDrive, FocusLimits, FocusPath, FocusTrace
from stillplane_control.drivers.safety.stall import StallWatch, can_show_a_stall
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.drivers.timeline import Timeline, checked, depths_at, held, onward_from
from stillplane_control.errors import DeviceError

AT_A_LIMIT_UM = 0.2
"""A drive that rests at a limit may read this far beyond it."""

_GRID_S = 0.001  # finer than a drive's ticks
_SEAM_S = 0.00025  # one path may meet the next with a jump of this much travel time
_SHORT_STEP_S = 0.005  # of travel time, in one stage of a drive that only steps
_LISTEN_S = 2.0  # a second for the first sample, and as long for the rest
_LONGEST_NOTE_S = 5.0  # the longest focus.settle_ms; older targets excuse no miss
_NO_POSITION = "The focus drive gives no position. Check its driver's read_back."
_TOO_SLOW = (
    "The focus drive's position comes too seldom or too late to notice a stall in time. It must "
    "come 4 times a second, within 0.3 s, and dated by the rig's clock. Use a quicker link."
)


class GuardedFocus:
    """A `FocusDrive` that refuses a target out of range, and slows a move that is too fast."""

    def __init__(self, drive: FocusDrive, settings: FocusSettings, clock: Clock) -> None:
        self._drive, self._clock = drive, clock
        own = drive.limits
        self._is_shared = own.microscope_um is not None
        self._travel = travel = FocusLimits(
            max(own.min_um, settings.min_um),
            min(own.max_um, settings.max_um),
            min(own.speed_um_per_s, settings.speed_um_per_s),
            own.follows_paths and settings.follows_paths,
        )
        if not travel.min_um < travel.max_um:
            raise DeviceError(
                f"The focus drive travels from {own.min_um:g} to {own.max_um:g} µm. "
                "Set focus.min_um and focus.max_um within that."
            )
        if settings.stall_um >= travel.max_um - travel.min_um:
            raise DeviceError(
                "No stall could be noticed: set focus.stall_um well below the travel."
            )
        self._stall = StallWatch(settings)
        self._noted_s = clock.now_s()
        self._timeline = Timeline()
        self._timeline.replace(held(-math.inf, self._first_target_um()))

    @property
    def limits(self) -> FocusLimits:
        """The travel, which moves against the microscope's z on a drive that is shared with it."""
        if not self._is_shared:
            return self._travel
        travel, moved_um = self._travel, self._drive.limits.microscope_um or 0.0
        low_um, high_um = travel.min_um - moved_um, travel.max_um - moved_um
        return evolve(travel, min_um=low_um, max_um=high_um, microscope_um=moved_um)

    def step_to(self, depth_um: float) -> None:
        path = self._checked(held(self._clock.now_s(), depth_um))
        if self._drive.limits.follows_paths:
            self._play(path)
        else:
            self._step_in_stages(depth_um)

    def follow(self, path: FocusPath) -> None:
        if not self._travel.follows_paths:
            raise DeviceError("This focus drive can only step; it cannot follow a path.")
        self._play(self._checked(path))

    def read_back(self) -> FocusTrace:
        trace = self._drive.read_back()
        self._stall.check(trace, self._note_targets())
        return trace

    def stop(self) -> None:
        self._timeline.replace(held(-math.inf, self._target_um(self._note_targets())))
        self._drive.stop()

    def _checked(self, path: FocusPath) -> FocusPath:
        """The microscope may move at any moment, so a shared drive holds such a target back."""
        return checked(path, self._drive.limits if self._is_shared else self._travel)

    def _play(self, path: FocusPath) -> None:
        now_s, speed = self._note_targets(), self._travel.speed_um_per_s
        from_s = max(now_s, float(path.times_s[0]))
        from_um = self._target_um(from_s)
        jumps = abs(depths_at(path, from_s) - from_um) > speed * _SEAM_S
        too_fast = (
            np.abs(np.diff(path.depths_um)) > 1.000001 * speed * np.diff(path.times_s)
        ).any()
        if path.repeats and too_fast:
            raise DeviceError(
                f"A periodic focus path was refused: it is faster than {speed:g} µm/s. "
                "Raise focus.speed_um_per_s if that is safe."
            )
        parts = [path]
        if path.repeats and jumps:
            parts = _with_lead_in(path, from_s, from_um, speed)
        elif jumps or too_fast:
            parts = [_slowed(onward_from(path, from_s), from_um, speed)]
        for part in parts:
            self._drive.follow(part)
            self._timeline.add(part, now_s)

    def _step_in_stages(self, depth_um: float) -> None:
        """A drive that only steps can be slowed in no other way than by waiting for it."""
        began_s = self._clock.now_s()
        from_um = self._target_um(began_s)
        stages = math.ceil(abs(depth_um - from_um) / (self._travel.speed_um_per_s * _SHORT_STEP_S))
        for stage, stage_um in enumerate(np.linspace(from_um, depth_um, max(stages, 1) + 1)[1:]):
            self._clock.sleep_until(began_s + stage * _SHORT_STEP_S)
            self._note_targets()
            self._drive.step_to(float(stage_um))
            self._timeline.replace(held(-math.inf, stage_um))

    def _note_targets(self) -> float:
        """Tell the stall watch what was asked of the drive up to now, and return now."""
        now_s = self._clock.now_s()
        times_s = np.arange(max(self._noted_s, now_s - _LONGEST_NOTE_S), now_s, _GRID_S)
        depths_um = self._timeline.depths_um(np.append(times_s, now_s))
        self._stall.note_targets(now_s, float(depths_um.min()), float(depths_um.max()))
        self._noted_s = now_s
        return now_s

    def _target_um(self, time_s: float) -> float:
        path = self._timeline.path_at(time_s)
        assert path is not None
        return float(depths_at(path, time_s))

    def _first_target_um(self) -> float:
        """Listen until the read-back has shown that a stall would be noticed in it."""
        clock, trace = self._clock, self._drive.read_back()
        deadline_s = clock.now_s() + _LISTEN_S
        while not can_show_a_stall(trace, clock.now_s()):
            if clock.now_s() > deadline_s:
                raise DeviceError(_TOO_SLOW if len(trace.times_s) else _NO_POSITION)
            clock.sleep_until(clock.now_s() + _SHORT_STEP_S)
            trace = FocusTrace.joined([trace, self._drive.read_back()])
        return self._start_um(float(trace.commanded_um[-1]))

    def _start_um(self, depth_um: float) -> float:
        """Refuse a drive outside the limits: its way into them would be a jump."""
        low_um, high_um = self._travel.min_um, self._travel.max_um
        if not low_um - AT_A_LIMIT_UM <= depth_um <= high_um + AT_A_LIMIT_UM:
            raise DeviceError(
                f"The focus rests at a depth of {depth_um:.1f} µm, outside the rig's limits of "
                f"{low_um:g} to {high_um:g} µm. Bring it within them first, or change "
                "focus.min_um and focus.max_um."
            )
        return self._travel.clip(depth_um)


def _slowed(path: FocusPath, from_um: float, speed_um_per_s: float) -> FocusPath:
    """Chase a path from a depth, never faster than the limit."""
    grid_s = np.arange(path.times_s[0], path.times_s[-1], _GRID_S)
    times_s = np.union1d(path.times_s, grid_s)
    depths_um = [from_um]
    reaches_um = (speed_um_per_s * np.diff(times_s)).tolist()
    for wanted_um, reach_um in zip(depths_at(path, times_s[1:]).tolist(), reaches_um, strict=True):
        depths_um.append(min(max(wanted_um, depths_um[-1] - reach_um), depths_um[-1] + reach_um))
    if (left_um := abs(path.depths_um[-1] - depths_um[-1])) > 1e-4:
        times_s = np.append(times_s, times_s[-1] + left_um / speed_um_per_s)
        depths_um.append(path.depths_um[-1])
    return FocusPath(times_s, np.array(depths_um))


def _with_lead_in(
    path: FocusPath, from_s: float, from_um: float, speed_um_per_s: float
) -> list[FocusPath]:
    """Join a repeating path by a ramp that is slow enough wherever it lands."""
    joined = onward_from(path, from_s + np.abs(path.depths_um - from_um).max() / speed_um_per_s)
    ramp_s, ramp_um = [from_s, joined.times_s[0]], [from_um, joined.depths_um[0]]
    return [FocusPath(np.array(ramp_s), np.array(ramp_um)), joined]
