"""The last seconds of a sensor's samples, and whether it has stopped or saturates."""

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.devices import SensorTrace

SMOOTHED_S = 0.002  # either side of a time
_KEPT_S = 40.0  # the sweep, the fit after it, and frames that come late
_SILENT_S = 0.5  # longer than a busy host holds up a link
_CLIPPING_OVER_S = 4.0
_CLIPPED_SHARE = 0.08  # of the samples: more than the tip of a rare sigh
_QUIET_SHARE = 0.3  # with more repeats than this off the extremes, the sensor is merely coarse


class Waveform:
    """Kept as its integral, so that the mean over any time costs two look-ups."""

    def __init__(self) -> None:
        self._rows = np.empty((3, 0))  # times, levels and the integral, with room to spare
        self._count = 0

    @property
    def times_s(self) -> Floats:
        return self._rows[0, : self._count]

    def extend(self, trace: SensorTrace) -> None:
        times_s, levels = trace.times_s, trace.levels
        if self._count:
            later = times_s > self.times_s[-1]
            times_s, levels = times_s[later], levels[later]
        if not len(times_s):
            return
        last_s, _, integral = self._rows[:, self._count - 1] if self._count else (times_s[0], 0, 0)
        integrals = integral + np.cumsum(levels * np.diff(times_s, prepend=last_s))
        if self._count + len(times_s) > self._rows.shape[1]:
            kept = self._rows[:, self.times_s.searchsorted(times_s[-1] - _KEPT_S) : self._count]
            self._count = kept.shape[1]
            self._rows = np.pad(kept, ((0, 0), (0, self._count + 2 * len(times_s))))
        self._rows[:, self._count : self._count + len(times_s)] = times_s, levels, integrals
        self._count += len(times_s)

    def means(self, edges_s: Floats) -> Floats:
        """The mean level between each two neighbours along the last axis."""
        integrals = np.interp(edges_s, self.times_s, self._rows[2, : self._count])
        return np.asarray(np.diff(integrals) / np.diff(edges_s))

    def around(self, times_s: Floats) -> Floats:
        """The smoothed level at these times."""
        return self.means(times_s[..., None] + np.array([-SMOOTHED_S, SMOOTHED_S]))[..., 0]

    def is_silent(self, now_s: float) -> bool:
        return not self._count or bool(now_s > self.times_s[-1] + _SILENT_S)

    def saturates(self) -> bool:
        """Whether the level often sticks at one of its extremes, though it is noisy elsewhere."""
        first = self.times_s.searchsorted(self.times_s[-1] - _CLIPPING_OVER_S)
        levels = self._rows[1, first : self._count]
        extreme = ((levels == levels.min()) | (levels == levels.max()))[1:]
        stuck = np.diff(levels) == 0
        noisy = stuck[~extreme].sum() <= _QUIET_SHARE * (~extreme).sum()
        return bool(noisy and (stuck & extreme).sum() > _CLIPPED_SHARE * len(levels))
