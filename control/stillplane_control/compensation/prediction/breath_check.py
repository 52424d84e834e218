"""Notices that the filter is out of step with a free breath, and says where that is.

Its phase is unknown after the seconds that a fit takes. A filter that starts far out of step bends
the breath's shape to make up for it, and never recovers.
"""

from collections import deque

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.compensation.prediction.rhythm_start import Sighting

PHASES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
_RATES = np.geomspace(0.9, 1.11, 5)  # one breath says little of its rate
_CYCLES = 1.1  # in view
_LEAST_SEEN = 0.7  # of the frames in view
_CHECKS_PER_VIEW = 2
_MOST_LEFT = 0.1  # of the variance; more, and this was no usual breath
_SIZE_RANGE = (0.6, 1.5)
_OUT_OF_STEP = 0.6  # radians; a sound filter is within half of this


class BreathCheck:
    """`shape_um` is the target's depth at `PHASES`, as it was learned."""

    def __init__(self, rate_hz: float, shape_um: Floats, period_s: float) -> None:
        self._rates, self._shape_um = 2 * np.pi * rate_hz * _RATES, shape_um
        self._view_s = _CYCLES / rate_hz
        self._fewest = _LEAST_SEEN * self._view_s / period_s
        self._frames = deque[tuple[float, float, float]]()
        self._due_s, self._found, self._doubted = -np.inf, False, False

    def note(self, time_s: float, depth_um: float, phase: float) -> Sighting | None:
        """Take in a frame's depth and the filter's phase. Return the breath if that is wrong."""
        frames = self._frames
        frames.append((time_s, depth_um, phase))
        whole = frames[0][0] < time_s - self._view_s
        while frames[0][0] < time_s - self._view_s:
            frames.popleft()
        if not whole or len(frames) < self._fewest or time_s < self._due_s:
            return None
        self._due_s = time_s + self._view_s / _CHECKS_PER_VIEW
        times_s, depths_um, phases = np.transpose(frames)
        if (best := self._best(times_s, depths_um)) is None:
            return None
        apart = np.exp(1j * (phases - best.phase - best.rad_per_s * (times_s - best.time_s))).mean()
        doubted, self._doubted = self._doubted, apart.real < np.cos(_OUT_OF_STEP)
        if self._found and not (doubted and self._doubted):  # one late onset passes by itself
            return None
        self._found, self._doubted, self._due_s = True, False, time_s + self._view_s
        return best

    def _best(self, times_s: Floats, depths_um: Floats) -> Sighting | None:
        middle_s, mean_um = float(times_s.mean()), depths_um.mean()
        turns = np.add.outer(PHASES, np.outer(self._rates, times_s - middle_s))
        shapes_um = self._shape_um[np.rint(turns / PHASES[1]).astype(int) % len(PHASES)]
        means_um = shapes_um.mean(axis=2)
        shapes_um -= means_um[..., None]
        sizes = shapes_um @ (depths_um - mean_um) / ((shapes_um**2).sum(axis=2) + 1e-12)
        sizes = sizes.clip(*_SIZE_RANGE)
        left_um2 = (depths_um - sizes[..., None] * shapes_um).var(axis=2)
        best = phase, rate = np.unravel_index(left_um2.argmin(), left_um2.shape)
        if left_um2[best] > _MOST_LEFT * depths_um.var():
            return None
        baseline_um = float(mean_um - means_um[best])
        return Sighting(middle_s, float(PHASES[phase]), float(self._rates[rate]), baseline_um)
