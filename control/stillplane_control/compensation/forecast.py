"""Where the target will be: several predictors, each trusted as far as it has lately been right."""

from collections import Counter

import numpy as np

from stillplane_control.analysis.track.gauge import Marks
from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.analysis.track.motion import DEPTH
from stillplane_control.arrays import Floats
from stillplane_control.compensation.patterns import AHEAD, Patterns
from stillplane_control.compensation.pulses import Pulses
from stillplane_control.compensation.reading import SLOTS, Reading
from stillplane_control.compensation.rhythm_filter import RhythmFilter
from stillplane_control.devices import TriggerEvent
from stillplane_control.settings import Target

_RECENT_FRAMES = 150
_DOUBT_FRAMES = 10
_RHYTHMS_SUFFICE = 0.5  # their squared error over plain prediction's; below this, analogy rests
_MAX_FRAMES_FILLED = 8
_MAX_FRAMES_BLIND = 6  # how far patterns can see


class Forecast:
    """Call `prepare` and then `learn` for each frame. Ask for `target_um` at any time."""

    def __init__(self, model: TrackModel, target: Target, time_s: float, period_s: float) -> None:
        self._model, self._target = model, target
        self._sample_s = period_s / SLOTS
        self._slots_s = (np.arange(SLOTS) + 0.5) * self._sample_s
        self.rhythms = RhythmFilter(model, time_s)
        self._pulses = Pulses()
        self._patterns = Patterns(float(self._by_rhythm_um(np.array([time_s]))[0]))
        self._curves_um: dict[str, Floats] = {}
        self._last_sample_s = time_s
        self._frames_blind = 0
        self._recent_um2 = dict.fromkeys(("rhythms", "linear prediction", "analogy"), 1.0)
        self._totals_um2: dict[str, float] = Counter()
        self._scored = 0
        self._learned = 0
        self.sideways_um = np.zeros(len(model.gauge.sideways))
        self.doubt_um = 1.0

    def target_um(self, times_s: Floats) -> Floats:
        return self._blend_um(times_s, self._by_rhythm_um(times_s))

    def prepare(self, row_times_s: Floats) -> tuple[Floats, Floats]:
        """The pose and the target expected at each row of a frame."""
        self.rhythms.advance(float(row_times_s.mean()))
        pose_um = self.rhythms.pose_um(row_times_s)
        self._expected_by_rhythm_um = self._model.gauge.target_um(pose_um, self._target)
        self._expected_um = self._blend_um(row_times_s, self._expected_by_rhythm_um)
        pose_um[:, DEPTH] += self._expected_um - self._expected_by_rhythm_um
        pose_um[:, 1 : 1 + len(self.sideways_um)] += self.sideways_um
        return pose_um, self._expected_um

    def learn(self, start_s: float, row_times_s: Floats, reading: Reading | None) -> None:
        """Take in what the frame that was prepared for showed, if anything."""
        slots_s = start_s + self._slots_s
        self._fill_until(start_s)
        depths_um = self.target_um(slots_s)
        self._frames_blind = 0 if reading else self._frames_blind + 1
        if reading:
            rows = np.arange(len(row_times_s))
            self._score(row_times_s, self._expected_um + reading.depth_um)
            depths_um += np.interp(slots_s, row_times_s, reading.depth_um)
            marks = reading.marks
            blended_um = np.interp(marks.row, rows, self._expected_um - self._expected_by_rhythm_um)
            residual_um = marks.residual_um + marks.by_pose[:, DEPTH] * blended_um
            self.rhythms.observe(
                np.interp(marks.row, rows, row_times_s),
                Marks(marks.row, residual_um, marks.by_pose, marks.variance_um2),
            )
            self.sideways_um = self.sideways_um + reading.sideways_um
            self.doubt_um += (np.abs(reading.depth_um).mean() - self.doubt_um) / _DOUBT_FRAMES
        self._append(slots_s, depths_um, seen=reading is not None)
        self._look_ahead()

    def hear(self, events: list[TriggerEvent]) -> None:
        self._pulses.hear(events, self.rhythms, seeing=self._frames_blind == 0)

    def start_scoring(self) -> None:
        self._totals_um2, self._scored = Counter(), 0

    def errors_rms_um(self) -> dict[str, float]:
        """How far each way of predicting missed the next frame's readings."""
        return {
            name: float(np.sqrt(total / self._scored)) for name, total in self._totals_um2.items()
        }

    def _by_rhythm_um(self, times_s: Floats) -> Floats:
        return self._model.gauge.target_um(self.rhythms.pose_um(times_s), self._target)

    def _curve_um(self, name: str, times_s: Floats) -> Floats:
        ahead = (times_s - self._last_sample_s) / self._sample_s
        return np.asarray(np.interp(ahead, AHEAD, self._curves_um[name]))

    def _blend_um(self, times_s: Floats, by_rhythm_um: Floats) -> Floats:
        if "analogy" not in self._curves_um:
            return by_rhythm_um
        trust = {name: self._recent_um2[name] ** -3 for name in ("rhythms", *self._curves_um)}
        total_um = trust["rhythms"] * by_rhythm_um
        total_um += sum(trust[name] * self._curve_um(name, times_s) for name in self._curves_um)
        return total_um / sum(trust.values())

    def _score(self, times_s: Floats, seen_um: Floats) -> None:
        guesses_um = {name: self._curve_um(name, times_s) for name in self._curves_um}
        guesses_um["rhythms"] = self._expected_by_rhythm_um
        self._learned += 1
        for name, guess_um in guesses_um.items():
            miss_um2 = np.mean((guess_um - seen_um) ** 2) + 1e-6
            self._recent_um2[name] += (miss_um2 - self._recent_um2[name]) / min(
                self._learned, _RECENT_FRAMES
            )
        if "linear prediction" in guesses_um:
            self._scored += 1
            rivals_um = {
                "last reading": self._patterns.last_um,
                "linear prediction": guesses_um["linear prediction"],
                "track": self._expected_um,
            }
            for name, rival_um in rivals_um.items():
                self._totals_um2[name] += float(np.mean((rival_um - seen_um) ** 2))

    def _fill_until(self, start_s: float) -> None:
        """Stand in for frames that were lost."""
        period_s = SLOTS * self._sample_s
        lost = min(round((start_s - self._last_sample_s) / period_s), _MAX_FRAMES_FILLED)
        gaps_s = [start_s - each * period_s + self._slots_s for each in range(lost, 0, -1)]
        for slots_s, depths_um in [(each, self.target_um(each)) for each in gaps_s]:
            self._patterns.extend(depths_um, False, self._pulses.ages_s(slots_s) / self._sample_s)

    def _append(self, slots_s: Floats, depths_um: Floats, seen: bool) -> None:
        self._patterns.extend(depths_um, seen, self._pulses.ages_s(slots_s) / self._sample_s)
        self._last_sample_s = float(slots_s[-1])

    def _look_ahead(self) -> None:
        self._curves_um = {}
        if not self._patterns.ready or self._frames_blind > _MAX_FRAMES_BLIND:
            return
        self._curves_um["linear prediction"] = self._patterns.plain_um()
        recent = self._recent_um2
        if recent["rhythms"] > _RHYTHMS_SUFFICE * recent["linear prediction"]:
            self._curves_um["analogy"] = self._patterns.by_analogy_um()
        else:
            recent["analogy"] = recent["linear prediction"]
