"""The learner: sweep until the model is good enough, and measure the delays meanwhile."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.learning.choice import HARMLESS_UM, MARGIN, Choice
from stillplane_control.analysis.learning.learned import Learned
from stillplane_control.analysis.learning.specimen import learn_specimen
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.motion.rest import resting_um
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.calibration.response import measure_response, with_ringing
from stillplane_control.compensation.calibration.result import Brief, Calibration, breath_ahead
from stillplane_control.compensation.calibration.reuse import on_known_motion, resumed, same_wall
from stillplane_control.compensation.calibration.sweeps import Sweeps
from stillplane_control.compensation.calibration.warm_up import warm_up
from stillplane_control.compensation.outcome import Timing
from stillplane_control.compensation.steering.reach import usual_depths_um
from stillplane_control.devices import Trigger
from stillplane_control.errors import AnalysisError, InputError
from stillplane_control.settings import Target, TrackSettings

_MOST_FAILURES = 2  # a second try costs less than a refusal with an animal on the stage
_ENOUGH_FOR_A_CYLINDER = 0.1  # of the tolerance: its square is then 1 % of the budget
_MIN_COVERAGE = 0.5
_FEWEST_GAPS, _EVEN_PULSES = 3, 0.02  # the spread of a ventilator's gaps, over their mean


def calibrations(
    acquisition: Acquisition, track: TrackSettings, brief: Brief
) -> Iterator[Calibration]:
    """Give a model; and if another is asked for because that failed, sweep on for a better one.

    Raises once that will not help. If no vessel is found, tissue at mid-travel is learned instead.
    """
    if brief.saved:
        motion = brief.saved.motion.knowing(Physiology.of(track))
        yield resumed(acquisition, brief, evolve(brief.saved, motion=motion))
        return
    if track.specimen == "tissue":
        brief = _at_a_depth(acquisition, brief)
    learned = _Learner(acquisition, track, brief).calibrations()
    try:
        first = next(learned)
    except AnalysisError as no_vessel:
        if brief.plane.depth_um is not None or track.specimen == "vessel":
            raise
        yield from _at_mid_travel(acquisition, track, brief, str(no_vessel))
    else:
        yield first
        yield from learned


def _at_a_depth(acquisition: Acquisition, brief: Brief) -> Brief:
    if brief.plane.depth_um is not None:
        return brief
    return evolve(brief, plane=evolve(brief.plane, depth_um=acquisition.rig.focus.limits.middle_um))


def _at_mid_travel(
    acquisition: Acquisition, track: TrackSettings, brief: Brief, no_vessel: str
) -> Iterator[Calibration]:
    track = evolve(track, specimen="tissue")
    learner = _Learner(acquisition, track, _at_a_depth(acquisition, brief))
    note = f"{no_vessel} The plane at mid-travel is held instead; target.plane_um picks another."
    try:
        for each in learner.calibrations():
            yield evolve(each, fit=evolve(each.fit, notes=(*each.fit.notes, note)))
    except AnalysisError as no_tissue:
        raise AnalysisError(f"{no_vessel} {no_tissue}") from no_tissue


@frozen(eq=False)
class _Fitted:
    learned: Learned
    target: Target
    timing: Timing

    def beside(self, rival: "_Fitted") -> "_Fitted":
        """If a rival scores alike, where it puts the target counts as far as neither allows for."""
        if abs(self.learned.score - rival.learned.score) > MARGIN or rival.learned.needs_data:
            return self
        pair = sorted((self, rival), key=lambda each: each.learned.motion.reach_s)
        times_s, models = pair[0].learned.misses.times_s, [each.model for each in pair]
        one_um, other_um = (each.model.target_um(times_s, each.target) for each in pair)
        off_um = float(np.median(one_um - other_um))  # while both saw it; beyond, either may guess
        apart_um2 = off_um**2 - sum(each.uncertainty_um**2 for each in models)
        return evolve(self, learned=evolve(self.learned, rival_um=math.sqrt(max(apart_um2, 0) / 2)))

    @property
    def model(self) -> TrackModel:
        return self.learned.model(self.target)


class _Learner:
    def __init__(self, acquisition: Acquisition, track: TrackSettings, brief: Brief) -> None:
        self._acquisition, self._track, self._brief = acquisition, track, brief
        limits, depth_um = acquisition.rig.focus.limits, brief.plane.depth_um
        if depth_um is not None and not limits.min_um <= depth_um <= limits.max_um:
            raise InputError(
                f"target.plane_um is {depth_um:g}, beyond the focus drive's travel of "
                f"{limits.min_um:g} to {limits.max_um:g} µm; move the sample or pick another plane."
            )
        self._sweeps = Sweeps(acquisition, track, brief)
        self._hints_hz: tuple[float, ...] = ()

    def calibrations(self) -> Iterator[Calibration]:
        brief, sweeps, acquisition = self._brief, self._sweeps, self._acquisition
        warm_up("vessel" if brief.plane.depth_um is None else "tissue")
        sweeps.first()
        if self._track.use_trigger:
            self._hints_hz = _pulse_rates_hz(acquisition.rig.trigger)
        if earlier := brief.earlier:
            self._hints_hz = self._hints_hz or earlier.main_rhythm_hz
        if earlier and earlier.wall:
            if same := same_wall(acquisition, sweeps.survey, brief, earlier):
                yield same
            sweeps.more()  # a new wall that is learned from so little can be 2 µm off
        failures = 0
        while True:
            try:
                yield self._calibration(self._good_fit())
                failure = AnalysisError("Too few frames matched the model that was learned.")
            except AnalysisError as error:
                failure = error
            failures, self._hints_hz = failures + (not sweeps.are_brief), ()  # they may mislead
            if failures >= _MOST_FAILURES or not sweeps.more(after_a_failure=True):
                raise failure

    def _good_fit(self) -> _Fitted:
        """Each fit starts from nothing, so one with more frames can still fail or go astray."""
        best = self._with_near_sweeps(self._fit())
        while self._wants_more(best) and self._sweeps.more():
            try:
                fits = {"all sweeps": self._fit(), "the earlier ones": best}
            except AnalysisError:
                break
            sound = {name: each for name, each in fits.items() if not each.learned.needs_data}
            sound = sound or fits
            choice = Choice("sweeps", {name: each.learned.score for name, each in sound.items()})
            self._report(choice)
            chosen = fits.pop(choice.chosen)
            went_astray, best = chosen is best, chosen.beside(*fits.values())
            if went_astray:
                break
        return self._with_near_sweeps(best)

    def _report(self, *choices: Choice) -> None:
        now_s = self._acquisition.rig.clock.now_s()
        for choice in choices:
            self._acquisition.observer.on_choice(evolve(choice, time_s=now_s))

    def _fit(self) -> _Fitted:
        """Learn from all that was swept, and measure the delays unless they are given."""
        brief, sweeps, survey = self._brief, self._sweeps, self._sweeps.survey
        self._acquisition.begin("fit")
        try:
            timing = brief.timing or measure_response(survey.last_path, survey.trace())
            if tube := sweeps.show_a_tube:
                warm_up("vessel")
            binned, delay_s = survey.binned(timing), timing.stamp_delay_s if brief.timing else None
            known = Physiology.of(self._track, self._hints_hz)
            for_a_stack = partial(warm_up, "tissue")
            learned, target = learn_specimen(binned, brief.plane, tube, known, delay_s, for_a_stack)
            self._report(*learned.choices)
            last = brief.earlier.model if brief.earlier and sweeps.are_brief else None
            if last and last.keeps_time and not (last.specimen.is_vessel or tube):
                learned = on_known_motion(learned, binned, last.motion, sweeps.depth_um)
            timing = evolve(timing, stamp_delay_s=learned.delay_s)
            if timing.ringing is None:
                timing = with_ringing(timing, survey.trace(timing), learned.misses)
            return _Fitted(learned, target, timing)
        finally:
            self._acquisition.rig.clock.account_for_fit()

    def _with_near_sweeps(self, fitted: _Fitted) -> _Fitted:
        """The score is of the pauses alone, so it cannot say whether such a sweep helped."""
        while fitted.learned.between_breaths:
            model = fitted.learned.model(fitted.target, fitted.learned.delay_s)
            rest_um = resting_um(usual_depths_um(model, fitted.target))
            if not self._sweeps.sweep_near(rest_um, breath_ahead(model, fitted.timing)):
                break
            again = self._fit()
            if again.learned.between_breaths or not model.motion.gasps:
                fitted = again
        return fitted

    def _wants_more(self, fitted: _Fitted) -> bool:
        """More sweeping sharpens rhythms; it does nothing for motion that has none.

        A stack is read whatever the rhythms foresee, so they need not be as certain.
        """
        learned, target = fitted.learned, fitted.target
        share = _ENOUGH_FOR_A_CYLINDER if learned.specimen.is_cylinder else HARMLESS_UM
        enough_um = share * target.tolerance_um
        lasting_um = learned.lasting_error_um(target) / 2  # beside which they add an eighth
        uncertain = learned.rhythm_error_um > max(self._track.goal_um, enough_um, lasting_um)
        wanting = learned.needs_data or (uncertain and not learned.aperiodic_um)
        return wanting and not self._sweeps.are_brief

    def _calibration(self, fitted: _Fitted) -> Calibration:
        learned, target, sweeps = fitted.learned, fitted.target, self._sweeps
        if learned.specimen.coverage(target) < _MIN_COVERAGE:
            raise AnalysisError(
                "The reference stack does not hold the chosen plane: it passed through the focus "
                "too rarely. Lengthen track.survey_s, or pick another plane."
            )
        fit = learned.fit(target, earlier_s=learned.delay_s if self._track.calibrate_delay else 0)
        swept = sweeps.depth_um, sweeps.goes_far, sweeps.are_brief
        return Calibration(fit, fitted.timing, target, *swept, sensed=sweeps.survey.sensed)


def _pulse_rates_hz(trigger: Trigger | None) -> tuple[float, ...]:
    """Of each channel that pulsed as evenly as a ventilator does."""
    events = trigger.events() if trigger else []
    rates_hz = []
    for channel in sorted({event.channel for event in events}):
        gaps_s = np.diff([event.time_s for event in events if event.channel == channel])
        if len(gaps_s) >= _FEWEST_GAPS and gaps_s.std() < _EVEN_PULSES * gaps_s.mean():
            rates_hz.append(float(1 / gaps_s.mean()))
    return tuple(rates_hz)
