"""The sideways loop's work for each frame: say where the field was, learn, and move it on.

What a frame shows, plus where the pan had put the field, is where the specimen was. That is
forecast as if there were no pan, so an error of the pan's response is corrected as motion is.
"""

from collections import deque

import numpy as np

from stillplane_control.analysis.registration.reading import Reading
from stillplane_control.analysis.sideways import Sideways
from stillplane_control.arrays import Floats
from stillplane_control.compensation.calibration.pan import ShiftObservation
from stillplane_control.compensation.loop.pan_watch import PanWatch
from stillplane_control.compensation.loop.read_back import DriveModel
from stillplane_control.compensation.outcome import Observer, PanResponse
from stillplane_control.compensation.prediction.forecast import Forecast
from stillplane_control.compensation.prediction.predictor import Expectation
from stillplane_control.compensation.prediction.sideways import SidewaysForecast
from stillplane_control.compensation.steering.modes import Wanted
from stillplane_control.compensation.steering.pan import NotedPan, PanFollowing
from stillplane_control.devices import Pan, PanPath, Rig
from stillplane_control.settings import Region

_MOST_OBSERVATIONS = 400  # a probe at the highest frame rates
_EASING_S = 0.3  # the first path would else be a jump, of which a response errs by a share
_BETWEEN_S = 0.008
_DEAD = (
    "The frames stopped moving with the pan, so it was sent to zero and left unused. Check its "
    "cables, and hold again."
)
_OUT_OF_REACH_S = 1.0
_OUT_OF_REACH = (
    "The pan came to the end of its reach of {:g} µm, so the field fell behind: the specimen went "
    "further sideways, or the pan has stopped answering."
)


class Panning:
    """It watches the specimen, then probes of the pan, and after `follow` it steers.

    `observations` are the latest frames, or those since a probe began.
    """

    def __init__(
        self, rig: Rig, pan: Pan, depth: Forecast, foreseen: Wanted, observer: Observer
    ) -> None:
        self._clock, self._period_s = rig.clock, rig.scanner.format.period_s
        self._foreseen, self._observer = foreseen, observer
        self.pan = NotedPan(pan, rig.clock, self._period_s)
        self._sideways = Sideways(depth.model)
        self._forecast = SidewaysForecast(depth, self._sideways, rig.clock.now_s(), self._period_s)
        # A wall shows little of a slide along itself, and would confirm whatever it was told.
        self._guides_reader = depth.model.restless and not depth.model.specimen.is_vessel
        self.region: Region = (0, 0, 1, 1)
        self.observations = deque[ShiftObservation](maxlen=_MOST_OBSERVATIONS)
        self._probing = False
        self._response: PanResponse | None = None
        self._mirrors: list[DriveModel] = []
        self._following: PanFollowing | None = None
        self._field_um: Floats = np.zeros((1, 2))
        self._since_s = self._beyond_s = self._steered_s = 0.0
        self._watch, self._at_reach = PanWatch(), False

    def go_by(self, response: PanResponse | None) -> None:
        """From now on, tell the reader that the field moves like this."""
        self._response = response
        self._mirrors = [DriveModel(response.lag, e) for e in self.pan.commands] if response else []

    def try_out(self, probe: PanPath) -> None:
        self.pan.follow(probe)
        self.observations.clear()
        self._probing = True

    def follow(self, response: PanResponse) -> None:
        """Close the loop."""
        self.go_by(response)
        self._following = PanFollowing(self.pan, response, self._clock, self._period_s)
        self._probing, self._since_s = False, self._clock.now_s()

    def let_go(self) -> None:
        """Send the pan back to zero, and leave it there."""
        self._following = None
        self.pan.centre()

    def expect(self, expected: Expectation) -> Floats:
        """The pose that the frame should show."""
        added_um = self._forecast.expect(expected) * self._guides_reader
        self._field_um = self._field_at(expected.times_s)
        return self._sideways.panned(expected.pose_um, self._field_um - added_um)

    def learn(self, expected: Expectation, reading: Reading | None) -> None:
        forecast, shift_um = self._forecast, None
        if reading and reading.placement_um is not None:
            seen_um = self._sideways.seen_um(reading.placement_um, expected.pose_um, self.region)
            if not self._probing:
                shift_um = self._at_slots(expected, seen_um + self._field_um)
            if self._following:
                rhythm_um, field_um = forecast.rhythm_um.mean(axis=0), self._field_um.mean(axis=0)
                self._watch.note(seen_um.mean(axis=0), rhythm_um, field_um, self._at_reach)
            else:
                left_um = np.mean(self._at_slots(expected, seen_um) - forecast.rhythm_um, axis=0)
                self.observations.append(
                    ShiftObservation(forecast.slots_s, left_um, forecast.features.mean(0))
                )
        forecast.learn(expected, reading, shift_um)

    def gives_up(self) -> bool:
        """If the pan no longer answers, let go of it and say so."""
        if is_dead := self._watch.is_dead:
            self.let_go()
            self._observer.on_pan(None, _DEAD)
        return is_dead

    def steer_between(self) -> None:
        """Act on a sensor's news, but less often than the focus does."""
        if self._following and self._clock.now_s() > self._steered_s + _BETWEEN_S:
            self._steered_s = self._clock.now_s()
            self._following.steer(self._wanted_um)

    def steer(self) -> None:
        self._steered_s = self._clock.now_s()
        self._at_reach = bool(self._following and not self._following.steer(self._wanted_um))
        if self._at_reach:
            before_s, self._beyond_s = self._beyond_s, self._beyond_s + self._period_s
            if before_s < _OUT_OF_REACH_S <= self._beyond_s:
                self._observer.on_pan(self._response, _OUT_OF_REACH.format(self.pan.reach_um))

    def _wanted_um(self, times_s: Floats) -> Floats:
        eased = np.clip((times_s - self._since_s) / _EASING_S, 0, 1)
        return np.asarray(
            eased[:, None] * self._forecast.shift_um(times_s, self._foreseen(times_s))
        )

    def _field_at(self, times_s: Floats) -> Floats:
        if self._response is None:
            return np.zeros((len(times_s), 2))
        sent_s = times_s - self._response.delay_s
        answers = (each.simulate(sent_s[0], sent_s[-1]) for each in self._mirrors)
        turned_um = [np.interp(sent_s, grid_s, answer_um) for grid_s, _, answer_um in answers]
        return np.asarray(np.transpose(turned_um) @ self._response.matrix.T)

    def _at_slots(self, expected: Expectation, by_row_um: Floats) -> Floats:
        """Beyond the region's rows, a reading is a guess."""
        times_s, (_, top, _, bottom) = expected.times_s, self.region
        rows = slice(int(top * len(times_s)), int(np.ceil(bottom * len(times_s))))
        rhythm_um = self._sideways.shift_um(expected.pose_um)
        slots_s, left_um = self._forecast.slots_s, (by_row_um - rhythm_um)[rows]
        at_slots = [np.interp(slots_s, times_s[rows], each) for each in left_um.T]
        return np.asarray(self._forecast.rhythm_um + np.transpose(at_slots))
