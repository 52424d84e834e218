"""The physics of the focus drive. Time is an argument; nothing here reads a clock."""

import math

import numpy as np

from stillplane_control.arrays import Floats, kernel
from stillplane_control.devices import FocusPath
from stillplane_twin.settings import FocusSettings

_TICK_S = 1e-4
_SUBSTEPS = 4
_TICKS_KEPT = 2**15
_JUMP_S = 1e-7
_PLANS_KEPT_S = 1.0


class Piezo:
    """Dead time, then a second-order closed loop with a slew limit.

    Commands must not be dated before a time whose position was already asked for.
    """

    def __init__(self, settings: FocusSettings) -> None:
        self._settings = settings
        middle_um = settings.travel_um / 2
        self._state = np.array([middle_um, 0.0])
        self._positions_um = np.full(_TICKS_KEPT, middle_um)
        self._tick = 0
        self._plans = [(-math.inf, FocusPath(np.zeros(1), np.full(1, middle_um)))]

    def step(self, time_s: float, depth_um: float) -> None:
        """Command a depth from this time on."""
        self.play(time_s, FocusPath(np.array([time_s]), np.array([depth_um])))

    def play(self, time_s: float, path: FocusPath) -> None:
        """Take a path that arrives at `time_s`. What it replaces goes on until it starts."""
        since_s = max(time_s, float(path.times_s[0]))
        plans = [plan for plan in self._plans if plan[0] < since_s - _JUMP_S]
        while len(plans) > 1 and plans[1][0] < self._tick * _TICK_S - _PLANS_KEPT_S:
            del plans[0]
        self._plans = [*plans, (since_s, path)]

    def commanded_um(self, times_s: Floats) -> Floats:
        """The command at rising times, up to a second back."""
        depths_um = np.empty(len(times_s))
        end = len(times_s)
        for index, (since_s, path) in reversed(list(enumerate(self._plans))):
            begin = int(np.searchsorted(times_s[:end], since_s)) if index else 0
            during_s = times_s[begin:end]
            if path.repeats:
                first_s, last_s = path.times_s[[0, -1]]
                during_s = first_s + (during_s - first_s) % (last_s - first_s)
            depths_um[begin:end] = np.interp(during_s, path.times_s, path.depths_um)
            if (end := begin) == 0:
                break
        return depths_um

    def position_um(self, times_s: Floats) -> Floats:
        """The true depth of the focus at rising times, up to three seconds back."""
        self._advance(math.ceil(times_s[-1] / _TICK_S))
        ticks = times_s / _TICK_S
        before = np.floor(ticks).astype(int)
        early_um = self._positions_um[before % _TICKS_KEPT]
        late_um = self._positions_um[np.minimum(before + 1, self._tick) % _TICKS_KEPT]
        return np.asarray(early_um + (ticks - before) * (late_um - early_um))

    def _advance(self, tick: int) -> None:
        if tick <= self._tick:
            return
        settings = self._settings
        ticks = np.arange(self._tick, tick)
        positions_um = self.commanded_um((ticks + 0.5) * _TICK_S - settings.dead_time_ms / 1e3)
        _integrate(
            positions_um, self._state, settings.natural_rad_per_s, settings.damping,
            settings.speed_um_per_s, settings.travel_um,
        )  # fmt: skip
        self._positions_um[(ticks + 1) % _TICKS_KEPT] = positions_um
        self._tick = tick


@kernel("void(f8[::1], f8[::1], f8, f8, f8, f8)")
def _integrate(
    depths_um: Floats, state: Floats, rate: float, damping: float, speed: float, travel_um: float
) -> None:
    """Replace each tick's command by the position at its end."""
    position, velocity = state[0], state[1]
    step_s = _TICK_S / _SUBSTEPS
    for tick in range(len(depths_um)):
        for _ in range(_SUBSTEPS):
            velocity += (
                step_s * rate * (rate * (depths_um[tick] - position) - 2 * damping * velocity)
            )
            velocity = min(max(velocity, -speed), speed)
            position = min(max(position + step_s * velocity, 0.0), travel_um)
        depths_um[tick] = position
    state[0], state[1] = position, velocity
