"""Moves the field along a forecast, by paths that are shaped as the focus's are."""

import copy

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.compensation.outcome import PanResponse
from stillplane_control.compensation.steering.commands import Commands
from stillplane_control.compensation.steering.modes import SEND_S, Wanted
from stillplane_control.compensation.steering.shaping import PathShaper
from stillplane_control.devices import Clock, FocusLimits, FocusPath, Pan, PanPath

_SPEED_UM_PER_S = 5000.0  # ten times a breath of 50 µm that rises in 150 ms
_CENTRING_S = 0.05
_KEPT_S, _KEPT_FRAMES = 3.0, 3


class NotedPan:
    """A pan has no read-back, so its last seconds of `commands` are all that is known of it."""

    def __init__(self, pan: Pan, clock: Clock, period_s: float) -> None:
        self._pan, self._clock, self.reach_um = pan, clock, pan.reach_um
        self._kept_s = max(_KEPT_S, _KEPT_FRAMES * period_s)
        self.commands = Commands(), Commands()
        self._note(PanPath(np.array([clock.now_s()]), np.zeros(1), np.zeros(1)))

    def follow(self, path: PanPath) -> None:
        self._pan.follow(path)
        self._note(path)

    def centre(self) -> float:
        """Glide back to zero, and return when that will be done."""
        times_s = self._clock.now_s() + np.array([SEND_S, _CENTRING_S])
        x_um, y_um = (np.append(each.at(times_s[:1]), 0.0) for each in self.commands)
        self.follow(PanPath(times_s, x_um, y_um))
        return float(times_s[-1])

    def _note(self, path: PanPath) -> None:
        for commands, shifts_um in zip(self.commands, (path.x_um, path.y_um), strict=True):
            commands.add(FocusPath(path.times_s, shifts_um))
            commands.forget_before(path.times_s[0] - self._kept_s)


class PanFollowing:
    """Sends a fresh path after every frame, from a pan that rests at zero."""

    def __init__(self, pan: NotedPan, response: PanResponse, clock: Clock, period_s: float) -> None:
        self._pan, self._clock, self._delay_s = pan, clock, response.delay_s
        self._inverse: Floats = np.linalg.pinv(response.matrix, 1e-6)
        limits = FocusLimits(-pan.reach_um, pan.reach_um, _SPEED_UM_PER_S)
        shaper = PathShaper(response.lag, limits, 0.0, period_s)
        self._shapers = shaper, copy.copy(shaper)

    def steer(self, wanted: Wanted) -> bool:
        """`wanted` gives rows of x and y in the frame. Say whether that is within reach."""
        times_s = self._shapers[0].times_s(self._clock.now_s() + SEND_S)
        wanted_um = self._inverse @ wanted(times_s + self._delay_s).T
        x, y = (each.shape(times_s, um) for each, um in zip(self._shapers, wanted_um, strict=True))
        self._pan.follow(PanPath(x.times_s, x.depths_um, y.depths_um))
        return bool(np.abs(wanted_um[:, 0]).max() <= self._pan.reach_um)
