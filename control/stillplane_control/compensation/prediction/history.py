"""The target's recent depths, evenly sampled, and the examples that a predictor can learn from."""

from abc import ABC, abstractmethod
from collections import deque

import numpy as np
from attrs import frozen
from scipy.interpolate import CubicSpline

from stillplane_control.analysis.registration.reading import SLOTS
from stillplane_control.arrays import Floats, Ints
from stillplane_control.kernels import kernel

_AHEAD = np.arange(0, 56.25, 0.25)  # the times of a forecast, in samples after the last

HORIZONS = np.array([1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 24, 32, 44, 56])
"""The samples ahead that are predicted; a spline fills in between."""

SHORT_LAGS = np.arange(1, 49)
LONG_LAGS = np.array([
    1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 19, 22, 25, 28, 32, 36, 40, 46, 52, 60, 70, 82, 96, 112,
    132, 156, 184, 216, 254, 300,
])  # fmt: skip


FEATURES = len(LONG_LAGS) + 2

_BATCH_FRAMES = 6  # examples are made and learned this many frames at a time, which is far quicker
_SPREAD = CubicSpline(np.append(0, HORIZONS), np.eye(len(HORIZONS) + 1))(_AHEAD)[:, 1:]
_PAST = int(LONG_LAGS[-1] + HORIZONS[-1]) + SLOTS * (_BATCH_FRAMES + 1)
_STRIDE = 2  # neighbouring samples make nearly the same example
_LEVEL_SAMPLES = 700  # about three seconds, which is a few breaths
_FRAMES_SPANNED = 14  # by the short lags and the horizons
_CRUCIAL = slice(6, 10)
_GUESSES_ALLOWED = 2
_ANY_CHANGE_UM = 10.0
_NOW = np.array([_PAST - 1])
_ENDS = np.arange(_PAST)[-SLOTS * _BATCH_FRAMES :].reshape(-1, SLOTS)[:, _STRIDE - 1 :: _STRIDE]
_DEPTH, _LEVEL = range(2)

_QUICKEST_HZ, _TAPS = 36.0, 25  # at 30 frames a second, 20 Hz passes whole and 52 Hz not at all
_ROW_ERROR_FRAMES = 20  # only motion within a quarter of a hertz of the frame rate is lost
_APART = np.abs(np.arange(2 * SLOTS) - np.roll(np.arange(SLOTS) + SLOTS // 2, SLOTS // 2)[:, None])
_QUICK = (_APART == 0) - np.clip(SLOTS / 2 + 0.5 - _APART, 0, 1) / SLOTS
"""From two frames' samples: each slot, less the mean over one period about it."""


@frozen(eq=False)
class Examples:
    """Past moments, a row each: what led up to them, and the change at each of `HORIZONS`."""

    short_um: Floats
    features: Floats
    changes_um: Floats


class History:
    """`SLOTS` samples of each frame. `fresh` holds the examples that were last made."""

    def __init__(self, depth_um: float, time_s: float, period_s: float) -> None:
        self.sample_s = period_s / SLOTS
        self.last_s = time_s
        self.fresh: list[Examples] = []
        self.examples = 0
        self.frames_blind = 0
        self._past = np.full((2, _PAST), depth_um)
        self._seen = deque([False] * _FRAMES_SPANNED, _FRAMES_SPANNED)
        self._largest_change_um = 0.0
        self._low_pass = _low_pass(min(_QUICKEST_HZ * self.sample_s, 0.5))
        self._row_errors_um = np.zeros(SLOTS)
        self._waiting: deque[bool] = deque()

    @property
    def last_um(self) -> float:
        return float(self._past[_DEPTH, -1])

    def slots_s(self, start_s: float) -> Floats:
        """The times of a frame's samples."""
        return start_s + (np.arange(SLOTS) + 0.5) * self.sample_s

    def ahead(self, times_s: Floats) -> Floats:
        """Times, in samples after the last."""
        return (times_s - self.last_s) / self.sample_s

    def short_um(self) -> Floats:
        """The depth at each of `SHORT_LAGS` before now, against the present one."""
        depths_um = self._past[_DEPTH]
        return np.asarray(depths_um[-2 : -2 - len(SHORT_LAGS) : -1] - depths_um[-1])

    def features(self) -> Floats:
        """The present moment, described as in `Examples`."""
        return np.asarray(_features(self._past, _NOW)[0])

    def curve_um(self, changes_um: Floats) -> Floats:
        """Depths at `_AHEAD` from changes at `HORIZONS`, which may not far outdo all before."""
        most_um = self._largest_change_um + _ANY_CHANGE_UM
        changes_um = np.maximum(np.minimum(changes_um, most_um), -most_um)
        return np.asarray(self.last_um + _SPREAD @ changes_um)

    def move(self, deeper_um: float) -> None:
        self._past += deeper_um

    def fill(self, depths_um: Floats) -> None:
        """Append guesses in place of a frame that was lost."""
        self._append(depths_um, seen=False)

    def extend(self, slots_s: Floats, depths_um: Floats, seen: bool) -> None:
        """Append a frame's samples."""
        self._append(depths_um - self._row_errors_um if seen else depths_um, seen)
        if seen and not self.frames_blind:
            self._note_row_errors()
        self.last_s = float(slots_s[-1])
        self.frames_blind = 0 if seen else self.frames_blind + 1

    def _note_row_errors(self) -> None:
        """A notch filter: what repeats with every frame is an error of reading, and no motion.

        A predictor would learn it, the focus would follow, and the next reading would agree.
        """
        quick_um = _QUICK @ self._past[_DEPTH, -2 * SLOTS :]
        self._row_errors_um += (quick_um - quick_um.sum() / SLOTS) / _ROW_ERROR_FRAMES

    def _append(self, depths_um: Floats, seen: bool) -> None:
        _shift_in(self._past, depths_um)
        self._seen.append(seen)
        # An example needs its present and near future seen; a guess or two elsewhere may be.
        seen_enough = sum(self._seen) >= _FRAMES_SPANNED - _GUESSES_ALLOWED
        self._waiting.append(seen_enough and all(list(self._seen)[_CRUCIAL]))
        if len(self._waiting) == _BATCH_FRAMES:
            if any(self._waiting):
                self._make_examples(_ENDS[list(self._waiting)].ravel())
            self._waiting.clear()

    def _make_examples(self, ends: Ints) -> None:
        past, moments = self._past, ends - HORIZONS[-1]
        # What is quicker is the objective's ringing. To foresee it would be to excite it.
        padded_um = np.pad(past[_DEPTH], _TAPS // 2, "reflect", reflect_type="odd")
        slow_um = np.convolve(padded_um, self._low_pass, "valid")
        changes_um = slow_um[moments[:, None] + HORIZONS] - past[_DEPTH, moments, None]
        short_um = _changes(past, moments, -SHORT_LAGS)
        self.fresh.append(Examples(short_um, _features(past, moments), changes_um))
        self.examples += len(moments)
        self._largest_change_um = max(self._largest_change_um, float(np.abs(changes_um).max()))


class FromHistory(ABC):
    """A predictor that carries the history on. It works once a frame, and only if it is asked."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._curve_um: Floats | None = None

    @abstractmethod
    def changes_um(self) -> Floats:
        """The forecast at `HORIZONS`."""

    def target_um(self, times_s: Floats) -> Floats:
        if self._curve_um is None:
            self._curve_um = self._history.curve_um(self.changes_um())
        return np.asarray(np.interp(self._history.ahead(times_s), _AHEAD, self._curve_um))


@kernel("void(f8[:, ::1], f8[:])", allocates=False)
def _shift_in(past: Floats, depths_um: Floats) -> None:
    kept = _PAST - len(depths_um)
    for series in range(len(past)):
        for sample in range(kept):
            past[series, sample] = past[series, sample + len(depths_um)]
    for new in range(len(depths_um)):
        level_um = past[_LEVEL, kept + new - 1]
        past[_DEPTH, kept + new] = depths_um[new]
        past[_LEVEL, kept + new] = level_um + (depths_um[new] - level_um) / _LEVEL_SAMPLES


def _low_pass(cycles_per_sample: float) -> Floats:
    taps = np.sinc(2 * cycles_per_sample * (np.arange(_TAPS) - _TAPS // 2)) * np.hamming(_TAPS)
    return np.asarray(taps / taps.sum())


def _changes(past: Floats, moments: Ints, offsets: Ints) -> Floats:
    depths_um, now = past[_DEPTH], moments[:, None]
    return np.asarray(depths_um[now + offsets] - depths_um[now])


def _features(past: Floats, moments: Ints) -> Floats:
    """The changes since each lag, the depth against its slow mean, and a one."""
    above_um = past[_DEPTH, moments] - past[_LEVEL, moments]
    return np.column_stack([_changes(past, moments, -LONG_LAGS), above_um, np.ones(len(moments))])
