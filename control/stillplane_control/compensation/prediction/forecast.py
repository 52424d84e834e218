"""Where the target will be. It feeds every frame to the predictors, and asks their blend."""

from collections.abc import Collection, Mapping

import numpy as np

from stillplane_control.analysis.learning.choice import HARMLESS_UM, Choice
from stillplane_control.analysis.motion.physiology import SLOW_S, WHOLE_FRAMES_S
from stillplane_control.analysis.motion.series import DEPTH
from stillplane_control.analysis.registration.reading import Reading
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Floats, mean
from stillplane_control.compensation.prediction.autoregression import Autoregression
from stillplane_control.compensation.prediction.blend import Blend
from stillplane_control.compensation.prediction.history import History
from stillplane_control.compensation.prediction.neighbours import NearestNeighbours
from stillplane_control.compensation.prediction.predictor import Expectation, Predictor
from stillplane_control.compensation.prediction.pulses import Pulses
from stillplane_control.compensation.prediction.relearning import Relearning, Seen
from stillplane_control.compensation.prediction.rhythms import Rhythms
from stillplane_control.compensation.prediction.scores import RecentErrors, Scoreboard
from stillplane_control.compensation.prediction.smoothness import Smoothness
from stillplane_control.devices import Clock, Trigger
from stillplane_control.settings import Target

_MAX_GUESS_OFF_FOCUS_UM = 30.0  # a guess further off could pass for a vessel's other half
_SIGMA_FRAMES = 10
_RHYTHMS_SUFFICE = 0.5  # their squared error over the best rival's; below this, they act alone
_MAX_FRAMES_FILLED = 8
_MAX_FRAMES_BLIND = 6  # how far the history's horizons reach


class Forecast:
    """Call `expect` before a frame is read and `learn` after. Ask for `target_um` at any time.

    `sigma_um` is how far recent expectations were off. `guests` are a user's own predictors.
    """

    def __init__(
        self,
        model: TrackModel,
        target: Target,
        clock: Clock,
        period_s: float,
        trigger: Trigger | None,
    ) -> None:
        self._target, self._trigger, time_s = target, trigger, clock.now_s()
        self._period_s = period_s
        self._go_by(model, Rhythms(model, target, time_s, period_s))
        self._relearning, self._moved_um = Relearning(model, target, clock, period_s), 0.0
        self._last_um = float(self._rhythms.target_um(np.array([time_s]))[0])
        self._history = History(self._last_um, time_s, period_s)
        self._linear = Autoregression(self._history, _MAX_FRAMES_BLIND if model.irregular else 0)
        self._smoothness = Smoothness(self._history)
        self._neighbours = NearestNeighbours(self._history, self._linear)
        self._errors = RecentErrors()
        self._depth_alone = np.eye(len(model.motion.mean_um))[DEPTH]
        self._enough_um2 = (HARMLESS_UM * min(target.tolerance_um, 1)) ** 2
        self.scoreboard = Scoreboard()
        self.sigma_um = 1.0
        self.guests: Mapping[str, Predictor] = {}

    def unknown_um2(self, reading: Reading | None) -> float:
        """The variance of what the target's depth owes to the forecast, and not to a reading."""
        if reading is None:
            return self.filter.variance_um2(self._depth_alone) + self.sigma_um**2
        return self.filter.variance_um2(self._unseen) if self._unseen is not None else 0.0

    def target_um(self, times_s: Floats) -> Floats:
        guesses_um = self._guesses_um(self._blend.shares, times_s)
        guesses_um[self._rhythms] = self._rhythms.target_um(times_s)
        return self._blend.mix_um(guesses_um, self._history.ahead(times_s))

    def breath_um(self, times_s: Floats, target_um: Floats) -> Floats:
        """The target's depths without the heartbeat, and without the microscope's own moves."""
        return target_um - self._rhythms.heartbeat_um(times_s) - self._moved_um

    def expect(self, start_s: float, row_times_s: Floats, focus_um: Floats) -> Expectation:
        self._hear_pulses(start_s)
        self._rhythms.advance(start_s, float(row_times_s.mean()))
        pose_um, by_rhythm_um = self._rhythms.pose_and_target_um(row_times_s)
        asked = dict.fromkeys([*self._ensemble(), *self._blend.shares])
        guesses_um = self._guesses_um(asked, row_times_s)
        guesses_um[self._rhythms] = by_rhythm_um
        target_um = blend_um = self._blend.mix_um(guesses_um, self._history.ahead(row_times_s))
        if self.model.irregular:
            reach_um = _MAX_GUESS_OFF_FOCUS_UM
            target_um = np.clip(blend_um, focus_um - reach_um, focus_um + reach_um)
        pose_um[:, DEPTH] += target_um - by_rhythm_um
        return Expectation(start_s, row_times_s, pose_um, target_um, blend_um, guesses_um)

    def learn(self, expected: Expectation, reading: Reading | None) -> Choice | None:
        """Take in what a frame showed, if anything. Return the choice of a model, if one fell."""
        history, seen_um = self._history, expected.seen_um(reading)
        history.fresh.clear()
        self._fill_until(expected.start_s)
        self._rhythms.learn(expected, reading)
        slots_s = history.slots_s(expected.start_s)
        depths_um: Floats = np.interp(slots_s, expected.times_s, seen_um)
        last_um, self._last_um = self._last_um, float(depths_um[-1])
        breath_um = depths_um - self._rhythms.heartbeat_um(slots_s)
        history.extend(slots_s, breath_um, reading is not None)
        own: list[Predictor] = [self._smoothness, self._linear, self._neighbours]
        for predictor in (*own, *self.guests.values()):
            predictor.learn(expected, reading)
        if reading:
            self._score(expected, seen_um, last_um)
            self.sigma_um += (np.abs(reading.depth_um).mean() - self.sigma_um) / _SIGMA_FRAMES
        self._blend.weigh(self._needed(), self._errors.um2)
        if not reading:
            return None
        if self._period_s > SLOW_S:  # so few slots would miss a breath's shape
            if reading.lost_share:
                return None
            slots_s, depths_um = expected.times_s, seen_um
        guess_um = np.interp(slots_s, expected.times_s, expected.guesses_um[self._rhythms])
        miss_um2, depths_um = mean((depths_um - guess_um) ** 2), depths_um - self._moved_um
        seen = Seen(expected.start_s, slots_s, depths_um, reading.variance_um2, miss_um2)
        evaluation = self._relearning.note(seen)
        if evaluation and evaluation.winner:
            self._go_by(*evaluation.winner)
            self.filter.move(self._moved_um)
        return evaluation.choice if evaluation else None

    def move(self, deeper_um: float) -> None:
        """Take all readings so far to have been this much deeper, so that no jump is learned."""
        self._last_um += deeper_um
        self._moved_um += deeper_um
        self._history.move(deeper_um)
        self.filter.move(deeper_um)

    def _go_by(self, model: TrackModel, rhythms: Rhythms) -> None:
        self.model, self._rhythms, self.filter = model, rhythms, rhythms.filter
        self._blend, self._pulses = Blend(rhythms, model.restless), Pulses()
        self._unseen = model.unseen_mix(self._target)

    def _guesses_um(
        self, ensemble: Collection[Predictor], times_s: Floats
    ) -> dict[Predictor, Floats]:
        """They foresee the breath alone, as a heartbeat would make no two breaths look alike."""
        heartbeat_um = self._rhythms.heartbeat_um(times_s) if ensemble else 0.0
        whole = {each: each.target_um(times_s) for each in self.guests.values() if each in ensemble}
        own = (each for each in ensemble if each not in whole)
        return {each: each.target_um(times_s) + heartbeat_um for each in own} | whole

    def _hear_pulses(self, start_s: float) -> None:
        history = self._history
        was_dark = start_s > history.last_s + _MAX_FRAMES_FILLED * self._period_s
        seeing = not (history.frames_blind or was_dark)
        for event in self._trigger.events() if self._trigger else ():
            self._pulses.hear(event, self.filter, history.last_s, seeing)

    def _fill_until(self, start_s: float) -> None:
        """Stand in for frames that were lost."""
        history, period_s = self._history, self._period_s
        lost = min(round((start_s - history.last_s) / period_s), _MAX_FRAMES_FILLED)
        for back in range(lost, 0, -1):
            slots_s = history.slots_s(start_s - back * period_s)
            history.fill(self.target_um(slots_s) - self._rhythms.heartbeat_um(slots_s))

    def _score(self, expected: Expectation, seen_um: Floats, last_um: float) -> None:
        if self.model.restless or not self.filter.jolted:
            self._errors.note(expected.guesses_um, seen_um)
            self._blend.note(expected.guesses_um, seen_um)
        guesses = expected.guesses_um
        if (linear_um := guesses.get(self._linear)) is not None:
            plain = {"last reading": last_um + 0 * seen_um, "linear prediction": linear_um}
            guests = {name: guesses[each] for name, each in self.guests.items() if each in guesses}
            self.scoreboard.note({**plain, "track": expected.blend_um, **guests}, seen_um)

    def _ensemble(self) -> list[Predictor]:
        """The predictors that are cheap enough to be tried on every frame."""
        carries_on = self._period_s < WHOLE_FRAMES_S  # recent depths say little a breath later
        own: list[Predictor] = [self._smoothness, self._linear] if carries_on else []
        return [each for each in (*own, *self.guests.values()) if each.ready]

    def _needed(self) -> list[Predictor]:
        """The predictors that the rhythms need help from."""
        errors_um2, ensemble = self._errors.um2, self._ensemble()
        if not (self.model.restless or self._linear.ready):
            return []
        best_um2 = min((errors_um2[each] for each in ensemble), default=np.inf)
        needed = ensemble if errors_um2[self._rhythms] > _RHYTHMS_SUFFICE * best_um2 else []
        if self._linear in needed and best_um2 > self._enough_um2:
            return [*needed, self._neighbours]
        errors_um2[self._neighbours] = errors_um2[self._linear]  # a fair start, when next needed
        return needed
