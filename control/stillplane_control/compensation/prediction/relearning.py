"""Goes on learning the motion while a plane is held: propose, refine, score.

Candidates are fitted to the first part of the recent depths, and each then drives a filter through
all of them. One score picks: how well the filters foresaw the last part, which no fit has seen. The
filter in use is a candidate too, with the misses that it really made.
"""

import math
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait

import numpy as np
from attrs import frozen

from stillplane_control.analysis.learning.candidates import candidates
from stillplane_control.analysis.learning.choice import HARMLESS_UM, Choice, log_likelihood
from stillplane_control.analysis.registration.reading import SLOTS, Observations, Reading
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Floats, mean
from stillplane_control.compensation.prediction.predictor import Expectation, Predictor
from stillplane_control.compensation.prediction.rhythms import Rhythms
from stillplane_control.devices import Clock
from stillplane_control.settings import Target

IN_USE = "in use"

_FIRST_S = 6.0  # shows three of the slowest gasps, and a fourth to test on
_FIRST_WITH_GASPS_S = 2.5  # the first gasp may throw the filter off the heart
_WINDOW_S, _LONGEST_WAIT_S = 8.0, 120.0
_FEWEST_FRAMES = 12  # in a window
_HELD_OUT = 0.25  # of the window
_LEAST_CYCLES = 1.8  # in a window: one to fit a known shape to, and most of one to test it on
_ALLOWED, _COUNTED, _ALARM = 3.0, 9.0, 30.0  # the change detector, in squares of the usual miss
_USUAL_FRAMES = 150
_RATE_SIGMA = 0.01  # of a rate that was fitted to a few cycles
_WORK = 0.05  # seconds of fitting for each that is fitted, which a simulated clock would pass over

_sideline = ThreadPoolExecutor(1, "relearning")


@frozen(eq=False)
class Seen:
    """The target's depth at a frame's slots, and the mean square by which the rhythms missed it."""

    start_s: float
    times_s: Floats
    depths_um: Floats
    variance_um2: float
    miss_um2: float


@frozen(eq=False)
class Evaluation:
    """The `choice` that was made, and the winner's model and filter unless that is in use."""

    choice: Choice
    winner: tuple[TrackModel, Rhythms] | None


class Relearning:
    """Evaluates candidates now and then while the rhythms miss, and soon after they begin to."""

    def __init__(self, model: TrackModel, target: Target, clock: Clock, period_s: float) -> None:
        self._model, self._target, self._clock, self._period_s = model, target, clock, period_s
        self._harmless_um2 = (HARMLESS_UM * target.tolerance_um) ** 2
        self._frames = deque[Seen]()
        self._usual_um2, self._excess, self._onset_s = 4 * self._harmless_um2, 0.0, math.inf
        self._wait_s = _WINDOW_S
        self._due_s = clock.now_s() + (_FIRST_WITH_GASPS_S if model.motion.gasps else _FIRST_S)
        self._changed = False
        self._under_way: tuple[Future[Evaluation], float, float] | None = None

    def note(self, seen: Seen) -> Evaluation | None:
        """Take in a frame that was read. A winner that is returned has seen it too."""
        self._frames.append(seen)
        self._forget_before(seen.start_s - max(_WINDOW_S, _FEWEST_FRAMES * self._period_s))
        self._watch_for_change(seen)
        if self._under_way:
            return self._collect(*self._under_way)
        if seen.start_s > self._due_s:
            self._begin(seen.start_s)
        return None

    def _forget_before(self, time_s: float) -> None:
        while self._frames[0].start_s < time_s:
            self._frames.popleft()

    def _watch_for_change(self, seen: Seen) -> None:
        """A cumulative sum: a new rhythm's misses begin where it last stood at zero."""
        usual_um2 = max(self._usual_um2, 4 * self._harmless_um2)
        squares = min(seen.miss_um2 / usual_um2, _COUNTED)
        self._onset_s = self._onset_s if self._excess else seen.start_s
        self._excess = min(max(self._excess + squares - _ALLOWED, 0), 3 * _ALARM)
        self._usual_um2 += (squares * usual_um2 - self._usual_um2) / _USUAL_FRAMES
        if self._excess <= _ALARM or self._changed:
            return
        if not self._model.keeps_time:  # as when a gasp has thrown the filter off the heart
            self._due_s, self._excess = min(self._due_s, seen.start_s + _FIRST_S), 0.0
        else:
            self._changed, slowest_hz = True, min(self._model.frequencies_hz)
            self._forget_before(self._onset_s)
            self._due_s, self._wait_s = self._onset_s + _LEAST_CYCLES / slowest_hz, 0.5

    def _begin(self, time_s: float) -> None:
        frames = list(self._frames)
        self._due_s, self._wait_s = time_s + self._wait_s, min(2 * self._wait_s, _LONGEST_WAIT_S)
        self._changed &= self._wait_s <= _WINDOW_S
        recent = frames[-math.ceil(_HELD_OUT * len(frames)) :]
        if len(frames) > SLOTS and np.mean([each.miss_um2 for each in recent]) > self._harmless_um2:
            future = _sideline.submit(self._evaluate, frames, len(recent))
            work_s = _WORK * (time_s - frames[0].start_s)
            self._under_way = future, time_s, self._clock.now_s() + work_s

    def _collect(
        self, future: Future[Evaluation], fitted_s: float, ready_s: float
    ) -> Evaluation | None:
        """While the rig's time stands still, waiting is free, and one seed gives one result."""
        if (now_s := self._clock.now_s()) < ready_s:
            return None
        while not future.done() and self._clock.now_s() == now_s:
            wait([future], 0.001)
        if not future.done():
            return None
        self._under_way, evaluation = None, future.result()
        if evaluation.winner:
            self._model, rhythms = evaluation.winner
            later = [each for each in self._frames if each.start_s > fitted_s]
            self._replay(self._model, rhythms, later)
            self._changed, self._excess, self._wait_s = False, 0.0, _WINDOW_S
            self._due_s = now_s + 2 * _HELD_OUT * _WINDOW_S  # it is judged on misses of its own
        return evaluation

    def _evaluate(self, frames: Sequence[Seen], held_out: int) -> Evaluation:
        fitted, model = frames[:-held_out], self._model
        times_s, depths_um = np.hstack([(each.times_s, each.depths_um) for each in fitted])
        misses_um2 = {IN_USE: [each.miss_um2 for each in frames]}
        filters, found = {}, candidates(model, self._target, times_s, depths_um, self._period_s)
        for name, rival in found.items():
            rhythms = Rhythms(rival, self._target, frames[0].start_s, self._period_s)
            rhythms.filter.inflate_rates(np.full(len(rival.frequencies_hz), _RATE_SIGMA), 1.0)
            misses_um2[name] = self._replay(rival, rhythms, frames)
            filters[name] = rival, rhythms
        tested_um = {name: np.sqrt(each[-held_out:]) for name, each in misses_um2.items()}
        scores = {
            name: log_likelihood(um, self._harmless_um2**0.5) for name, um in tested_um.items()
        }
        choice = Choice("motion", scores, frames[-1].start_s)
        return Evaluation(choice, filters.get(choice.chosen))

    def _replay(self, model: TrackModel, rhythms: Rhythms, frames: Sequence[Seen]) -> list[float]:
        """Let a filter foresee each frame and then learn it. Return its misses."""
        mix, misses_um2 = model.target_mix(self._target)[1], []
        for seen in frames:
            by_pose = np.tile(mix, (slots := len(seen.times_s), 1))
            rhythms.advance(seen.start_s, mean(seen.times_s))
            pose_um, target_um = rhythms.pose_and_target_um(seen.times_s)
            deeper_um = seen.depths_um - target_um
            variances_um2 = np.full(slots, slots * seen.variance_um2)
            observed = Observations(np.arange(float(slots)), deeper_um, by_pose, variances_um2)
            own: dict[Predictor, Floats] = {rhythms: target_um}
            expected = Expectation(seen.start_s, seen.times_s, pose_um, target_um, target_um, own)
            reading = Reading(deeper_um, seen.variance_um2, 0.0, (0.0, 0.0), observed)
            rhythms.learn(expected, reading)
            misses_um2.append(mean(deeper_um**2))
        return misses_um2
