"""The work done for each frame: read it, learn from it, move the focus, judge it."""

import math
from collections import deque

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.physiology import SLOW_S
from stillplane_control.analysis.registration.reading import Reader, Reading
from stillplane_control.analysis.registration.ripple import RippleFilter
from stillplane_control.analysis.tissue.reader import TissueReader
from stillplane_control.analysis.tissue.renewal import Renewal
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Floats, mean, rms
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.loop.lines import LineFollower
from stillplane_control.compensation.loop.pacer import Pacer
from stillplane_control.compensation.loop.panning import Panning
from stillplane_control.compensation.loop.read_back import DriveModel, ReadBack
from stillplane_control.compensation.loop.seams import Seams
from stillplane_control.compensation.loop.verdict import Judge
from stillplane_control.compensation.outcome import Observer, PlaneAnchor, Timing, Verdict
from stillplane_control.compensation.prediction.forecast import Forecast
from stillplane_control.compensation.prediction.sensor.felt_pose import FeltPose
from stillplane_control.compensation.prediction.sensor.guide import SensorGuide
from stillplane_control.compensation.steering.commands import Commands
from stillplane_control.compensation.steering.dimmer import Dimmer
from stillplane_control.compensation.steering.modes import Following, Playing, Steering
from stillplane_control.compensation.steering.search import Search
from stillplane_control.devices import Frame, Rig
from stillplane_control.settings import ControlSettings, Region

_USELESS_UM = 10.0  # with the focus this uncertain, a reading teaches nothing
_MAIN_RATE_SIGMA, _OTHER_RATE_SIGMA = 0.002, 0.04  # a ventilator keeps time, and a heart does not
_SCALE_ERROR = 0.015  # of the reference's depths, which no reading can show
_MOVES_KEPT = 256  # frames may come seconds late, and a stack moves after every other one


class Tracker:
    """Holds the state of the closed loop. It moves nothing until it is given a steering.

    Its `reader` may be replaced. `reference_error_um` is how far that one's depths may be off.
    """

    def __init__(
        self,
        rig: Rig,
        settings: ControlSettings,
        model: TrackModel,
        timing: Timing,
        commands: Commands | None,
        observer: Observer,
    ) -> None:
        self._rig, self._settings, self._observer = rig, settings, observer
        self._delay_s = timing.stamp_delay_s if settings.track.calibrate_delay else 0.0
        period_s = rig.scanner.format.period_s
        self._prompt_s = period_s + timing.focus_lag_s
        self.reader: Reader = model.reader(settings.target)
        self._first_tissue = self.tissue
        self._ripple = None if self.tissue else RippleFilter()  # a stack's octaves leave it out
        self.reference_error_um = 0.0
        self._dimmer = Dimmer(rig)
        self._read_back = ReadBack(rig.focus, DriveModel(timing, commands) if commands else None)
        self.search = Search(rig)
        self.judge = Judge(model, settings.target, rig.focus.limits, period_s)
        self._slow = period_s > SLOW_S
        self._seams = Seams(settings.target.tolerance_um)
        self._was_out_of_reach, self._lit = False, True
        trigger = rig.trigger if settings.track.use_trigger else None
        self.forecast = Forecast(model, settings.target, rig.clock, period_s, trigger)
        self.lines = LineFollower(model, settings, rig.scanner.format, settings.target.region)
        self.steering: Steering | None = None
        self.guide: SensorGuide | None = None
        self.felt: FeltPose | None = None
        self.panning: Panning | None = None
        self._pacer = Pacer(rig, self._steer_between)
        self.learning = True
        self.may_search = self.refining = True
        self.offsets = Offsets()
        self.anchor: PlaneAnchor | None = None
        """The best-measured observation of the plane first held."""
        self._last_start_s = rig.clock.now_s()

    @property
    def model(self) -> TrackModel:
        """The one that it goes by now."""
        return self.forecast.model

    @property
    def tissue(self) -> TissueReader | None:
        """The reader, if it reads against a reference stack."""
        return self.reader if isinstance(self.reader, TissueReader) else None

    @property
    def renewing(self) -> bool:
        """Whether the focus is away to make a new reference, so that no frame is valid."""
        return isinstance(self.reader, Renewal)

    def model_now(self) -> TrackModel:
        """The model with its rhythms as they last were, and its reference as sharpened since."""
        motion = self.forecast.filter.in_step(self.model.motion)
        specimen = self._first_tissue.refined() if self._first_tissue else self.model.specimen
        return evolve(self.model, specimen=specimen, motion=motion)

    def move_plane(self, offset_um: float) -> None:
        """From now on, hold the plane that lies this far below the first."""
        self.reader.note_move()
        self.offsets.move(self._rig.clock.now_s(), offset_um)
        if isinstance(self.steering, Playing):
            self.steering.hurry()
        if self.steering:
            self.steering.steer(self._wanted_um, self._last_start_s)

    def set_region(self, region: Region) -> None:
        """From now on, read and judge this part of the field."""
        self.reader.set_region(region)
        if self.panning:
            self.panning.region = region
        target = evolve(self._settings.target, region=region)
        self.judge = Judge(
            self.model, target, self._rig.focus.limits, self._rig.scanner.format.period_s
        )
        self.lines = LineFollower(self.model, self._settings, self._rig.scanner.format, region)

    def inflate_rhythms(self, unseen_s: float) -> None:
        """A brief sweep cannot show how far a rhythm strays while it is not watched."""
        motion = self.model.motion
        sizes_um = motion.rhythm_rms_um()
        keeps_time = (sizes_um == sizes_um.max(initial=0)) & ~motion.modulated
        shares = np.where(keeps_time, _MAIN_RATE_SIGMA, _OTHER_RATE_SIGMA)
        self.forecast.filter.inflate_rates(shares, unseen_s)

    def next_frame(self, acquisition: Acquisition) -> Frame:
        """Wait for a frame. With a sensor, go on steering meanwhile."""
        take = acquisition.next_frame
        frame = self._pacer.next_frame(take) if self._steers_by_sensor else take()
        self._lit = acquisition.was_lit(frame)
        if acquisition.gap_s:
            self.search.excuse(acquisition.gap_s)
            self._dimmer.undim()
        return frame

    def track(self, frame: Frame) -> Verdict:
        """Do all that one frame calls for."""
        grid = self.model.specimen.grid
        self._last_start_s = start_s = frame.start_s - self._delay_s
        times_s = start_s + grid.pixel_of(grid.rows) * frame.line_s
        late = self._rig.clock.now_s() > times_s[-1] + self._prompt_s
        focus_um, focus_error_um2 = self._read_back.at(times_s)
        offset_um, moving = self.offsets.during(times_s[0], times_s[-1])
        flat = self.forecast.expect(start_s, times_s, focus_um - offset_um)
        sensed = bool(self.guide and self.guide.ready)
        felt = self.felt if sensed and not self.model.keeps_time else None
        flat = felt.expect(flat) if felt else flat
        expected = self.lines.expect(flat)
        self._keep_steering()
        image = self.reader.grid.reduce(frame.pixels)
        if self._ripple:
            image = self._ripple.clean(image, times_s)
        pose_um = expected.pose_um
        if panning := self.panning:
            pose_um = panning.expect(expected)
            self.reader.read_whole_shifts()
        reading = self._read(image, pose_um, start_s, focus_um) if self._lit else None
        if reading and focus_error_um2:
            reading = reading.inflated(focus_error_um2)
        known = focus_error_um2 < _USELESS_UM**2
        self._keep_steering()
        level = reading
        if reading and self.learning and known:
            level = self.lines.learn(flat, expected, reading)
        if choice := self.forecast.learn(flat, level if self.learning and known else None):
            self._observer.on_choice(choice)
            self.judge.keeps_time = self.model.keeps_time
        self._keep_steering()
        if reading and known:
            seen_um = flat.seen_um(level)
            jump_um = self._seams.note(times_s, seen_um)
            self.reader.note_jump(jump_um, reading.observed)
            if self.guide:
                noise_um2 = reading.row_variances_um2() if self._slow else reading.variance_um2
                self.guide.learn(times_s, seen_um, noise_um2)
            if felt and not panning:
                felt.learn(reading)
        if panning:
            panning.learn(expected, reading)
            if panning.gives_up():
                self.panning = None
                self.reader.forget_shift()
            panning.steer()
        if self.steering:
            self.steering.steer(self._wanted_um, start_s)
            if self._was_out_of_reach and self._rig.scanner.format.live:
                self._dimmer.adjust(self._wanted_um)
        if self.refining and self._lit and not self.lines.following:
            self.reader.refine()
        unknown_um2 = self.forecast.unknown_um2(reading) + (_SCALE_ERROR * offset_um) ** 2
        unknown_um2 += self.reference_error_um**2 + self._seams.variance_um2
        meant = evolve(expected, target_um=expected.target_um + offset_um)
        verdict = self.judge.verdict(
            frame.number, meant, focus_um, reading, unknown_um2, late, sensed
        )
        if verdict.budget and focus_error_um2:
            verdict = evolve(verdict, budget=evolve(verdict.budget, read_back_um2=focus_error_um2))
        if moving or self.renewing:
            state = "settling" if verdict.valid else verdict.state
            verdict = evolve(verdict, valid=False, state=state, good_rows=None)
        if not self.offsets.ever_moved:
            self.anchor = self.judge.anchor or self.anchor
        self._was_out_of_reach |= verdict.state == "out of reach"
        if not self._lit:
            return evolve(verdict, state="settling", reason="", laser_power=0, offset_um=offset_um)
        if self._settings.method == "none":
            verdict = evolve(verdict, valid=True, state="open loop", good_rows=None)
        power = self._dimmer.power_at(mean(times_s))
        return evolve(verdict, laser_power=power, offset_um=offset_um)

    def _read(
        self, image: Floats, pose_um: Floats, start_s: float, focus_um: Floats
    ) -> Reading | None:
        reading = self.reader.read(image, pose_um, focus_um, self.forecast.sigma_um)
        if reading and self.search.searching:
            self.forecast.filter.inflate_baseline(rms(reading.depth_um))
        if reading or self.may_search:
            self.search.note(start_s, seen=reading is not None)
        return reading

    @property
    def _steers_by_sensor(self) -> bool:
        return bool(self.guide and (self.guide.ready or self._frames_lag))

    @property
    def _frames_lag(self) -> bool:
        """Whether they come too late, or too seldom, to follow a free breath by."""
        return self._slow or not self._rig.scanner.format.live

    def _keep_steering(self) -> None:
        """A late frame is in no hurry, and the sensor's news must not wait until it is done."""
        if self._steers_by_sensor and not self._rig.scanner.format.live:
            self._pacer.tick()

    def _steer_between(self) -> None:
        if self.steering:
            self.steering.steer(self._wanted_um, self._rig.clock.now_s())
        if self.panning:
            self.panning.steer_between()

    def foreseen_um(self, times_s: Floats) -> Floats:
        """The target's depth at coming times, by the frames and any sensor."""
        if self.guide is None:
            return self.forecast.target_um(times_s)
        too_late = self.model.restless and self._frames_lag
        return self.guide.target_um(times_s, None if too_late else self.forecast.target_um)

    def _wanted_um(self, times_s: Floats) -> Floats:
        depths_um = self.foreseen_um(times_s + self._settings.track.timing_offset_ms / 1e3)
        if isinstance(self.steering, Following):
            depths_um = depths_um + self.lines.deeper_um(times_s, depths_um)
        return depths_um + self.search.offset_um(times_s) + self.offsets.now_um


class Offsets:
    """How far below the plane first held the focus is meant to lie: a staircase in time."""

    def __init__(self) -> None:
        self._moves = deque([(-math.inf, 0.0)], maxlen=_MOVES_KEPT)

    @property
    def now_um(self) -> float:
        return self._moves[-1][1]

    @property
    def ever_moved(self) -> bool:
        return len(self._moves) > 1

    def move(self, time_s: float, offset_um: float) -> None:
        self._moves.append((time_s, offset_um))

    def during(self, first_s: float, last_s: float) -> tuple[float, bool]:
        """The offset at the end of a frame, and whether it changed while that was scanned."""
        for since_s, offset_um in reversed(self._moves):
            if since_s <= last_s:
                return offset_um, since_s > first_s
        return self._moves[0][1], True
