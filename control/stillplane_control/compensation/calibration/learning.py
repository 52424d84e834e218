"""The learning phase on a rig: sweep until the model is good enough, and measure the delays."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from attrs import evolve

from stillplane_control.analysis.model import Fit
from stillplane_control.analysis.track.binned import BinnedSweep
from stillplane_control.analysis.track.learned import Learned
from stillplane_control.analysis.track.tissue.gauge import TissueGauge
from stillplane_control.analysis.track.tissue.given import GivenStack
from stillplane_control.analysis.track.tissue.learn import learn_tissue
from stillplane_control.analysis.track.vessel.learn import learn_vessel
from stillplane_control.analysis.track.vessel_as_tissue import as_tissue, height_at
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.calibration.response import measure_response, with_ringing
from stillplane_control.compensation.calibration.scout import (
    check_for_tube,
    is_sheet,
    is_tube,
    lit_range_um,
    shows_vessel_top,
    structured_range_um,
)
from stillplane_control.compensation.calibration.sheet import sweep_sheet
from stillplane_control.compensation.calibration.survey import Survey
from stillplane_control.compensation.calibration.warm_up import warm_up
from stillplane_control.compensation.outcome import Timing
from stillplane_control.errors import AnalysisError, InputError
from stillplane_control.settings import ControlSettings, Target

Learn = Callable[[BinnedSweep, tuple[float, ...], float | None], Learned]

_SCOUT_S = 2.4
_MORE_S = 6.0
_SHEET_S = 5.0  # some forty heartbeats
_VESSEL_ABOVE_UM = 135.0  # its top must be seen at the height of each breath
_TISSUE_REACH_UM = 55.0
_NEARER = 0.6  # of that reach, for further sweeps: planes near the target matter most
_WITH_REFERENCE = 0.45  # of the sweep's time and reach: it need only show the motion
_ENOUGH = 0.25  # of the tolerance
_FAR_WORSE = 2.0  # short of this, the later fit is worth more for its fresher phases
_MIN_COVERAGE = 0.5


def learn_on_rig(
    acquisition: Acquisition,
    settings: ControlSettings,
    timing: Timing | None,
    reference: GivenStack | None = None,
) -> tuple[Fit, Timing]:
    """Learn a vessel; or tissue, if a plane or a stack is given or no vessel is found."""
    limits, plane_um = acquisition.rig.focus.limits, settings.target.plane_um
    middle_um = (limits.min_um + limits.max_um) / 2
    if plane_um is not None or reference is not None:
        plane_um = middle_um if plane_um is None else plane_um
        learner = _Learner(acquisition, settings, timing)
        return learner.tissue(plane_um, reference, may_be_vessel=reference is None)
    try:
        return _Learner(acquisition, settings, timing).vessel()
    except AnalysisError as no_vessel:
        try:
            fit, timing = _Learner(acquisition, settings, timing).tissue(middle_um, None)
        except AnalysisError as no_tissue:
            raise AnalysisError(f"{no_vessel} {no_tissue}") from no_tissue
        note = (
            f"{no_vessel} The plane at mid-travel is held instead; target.plane_um picks another."
        )
        return evolve(fit, notes=(*fit.notes, note)), timing


def fit_survey(
    acquisition: Acquisition, survey: Survey, learn: Learn, given: Timing | None
) -> tuple[Learned, Timing]:
    """Learn from all that was swept, and measure the delays unless they are given."""
    acquisition.begin("fit")
    try:
        timing = given or measure_response(survey.last_path, survey.trace(), 0.0)
        learned = learn(survey.binned(timing), (), given.stamp_delay_s if given else None)
        timing = evolve(timing, stamp_delay_s=learned.delay_s)
        if timing.ringing is None:
            timing = with_ringing(timing, survey.trace(timing), learned.misses)
        return learned, timing
    finally:
        acquisition.rig.clock.account_for_fit()


class _Learner:
    def __init__(
        self, acquisition: Acquisition, settings: ControlSettings, timing: Timing | None
    ) -> None:
        self._acquisition, self._settings, self._timing = acquisition, settings, timing
        self._survey = Survey(acquisition)

    def vessel(self) -> tuple[Fit, Timing]:
        warm_up("vessel")
        survey, limits = self._survey, self._acquisition.rig.focus.limits
        with self._acquisition.imaging():
            survey.sweep(limits.min_um, limits.max_um, _SCOUT_S)
            check_for_tube(survey.scouted())
            range_um = lit_range_um(survey.scouted(), limits)
            survey.sweep(*range_um, self._settings.track.survey_s - _SCOUT_S)
        self._sweep_sheet()
        return self._until_good(range_um, self._learn_vessel)

    def tissue(
        self, plane_um: float, given: GivenStack | None, may_be_vessel: bool = False
    ) -> tuple[Fit, Timing]:
        limits = self._acquisition.rig.focus.limits
        if not limits.min_um <= plane_um <= limits.max_um:
            raise InputError(
                f"target.plane_um is {plane_um:g}, beyond the focus drive's travel of "
                f"{limits.min_um:g} to {limits.max_um:g} µm; move the sample or pick another plane."
            )
        warm_up("tissue")
        share = 1.0 if given is None else _WITH_REFERENCE
        range_um = plane_um - share * _TISSUE_REACH_UM, plane_um + share * _TISSUE_REACH_UM
        learn: Learn = partial(learn_tissue, plane_um=plane_um, given=given)
        survey, sweep_s = self._survey, max(share * self._settings.track.survey_s, _SCOUT_S)
        with self._acquisition.imaging():
            if sweep_s > 3 * _SCOUT_S:  # else too little would be left to gauge the drive by
                survey.sweep(*range_um, _SCOUT_S)
                range_um = structured_range_um(survey.scouted(), range_um, plane_um)
                if may_be_vessel and shows_vessel_top(survey.scouted()):
                    range_um = plane_um - _VESSEL_ABOVE_UM, plane_um + _TISSUE_REACH_UM
            survey.sweep(*range_um, sweep_s - survey.swept_s)
        if may_be_vessel and is_tube(survey.scouted()):
            learn = partial(self._learn_plane_of_vessel, plane_um=plane_um)
            self._sweep_sheet()
        low_um, high_um = (plane_um + _NEARER * (each - plane_um) for each in range_um)
        return self._until_good((low_um, high_um), learn)

    def _sweep_sheet(self) -> None:
        survey, most_s = self._survey, self._settings.track.max_survey_s
        if survey.swept_s + _SHEET_S <= most_s and is_sheet(survey.scouted()):
            with self._acquisition.imaging():
                sweep_sheet(survey, _SHEET_S)

    def _learn_vessel(
        self, binned: BinnedSweep, hints_hz: tuple[float, ...], delay_s: float | None
    ) -> Learned:
        learned, target = learn_vessel(binned, hints_hz, delay_s), self._settings.target
        if learned.clean and target.region == Target().region:
            return learned
        warm_up("tissue")
        return as_tissue(learned, binned, target)

    def _learn_plane_of_vessel(
        self,
        binned: BinnedSweep,
        hints_hz: tuple[float, ...],
        delay_s: float | None,
        plane_um: float,
    ) -> Learned:
        """A cylinder finds the motion even where a wall is too thin to be learned as tissue."""
        warm_up("vessel")
        with suppress(AnalysisError):
            vessel = learn_vessel(binned, hints_hz, delay_s)
            fraction = height_at(vessel, plane_um, np.mean)
            target = evolve(self._settings.target, z_fraction=fraction, wall_angle_deg=None)
            # The plane is named by its depth, however unsure its height in the vessel is.
            wall = as_tissue(evolve(vessel, offset_error_um=0.0), binned, target)
            if not wall.patchy:
                return wall
        return learn_tissue(binned, hints_hz, delay_s, plane_um)

    def _until_good(self, range_um: tuple[float, float], learn: Learn) -> tuple[Fit, Timing]:
        track = self._settings.track
        try:
            learned, timing = self._fit(learn)
        except AnalysisError:  # a second try costs less than a refusal with an animal on the stage
            if not self._sweep_more(range_um):
                raise
            learned, timing = self._fit(learn)
        while self._wants_more(learned) and self._sweep_more(range_um):
            newer, newer_timing = self._fit(learn)
            if learned.patchy or not self._went_astray(newer, learned):
                learned, timing = newer, newer_timing
            else:
                break
        self._check_plane(learned)
        delay_s = learned.delay_s if track.calibrate_delay else 0.0
        return learned.fit(self._settings.target, earlier_s=delay_s), timing

    def _sweep_more(self, range_um: tuple[float, float]) -> bool:
        """Say whether there was time left for it."""
        if self._survey.swept_s + _MORE_S > self._settings.track.max_survey_s:
            return False
        with self._acquisition.imaging():
            self._survey.sweep(*range_um, _MORE_S)
        return True

    def _fit(self, learn: Learn) -> tuple[Learned, Timing]:
        return fit_survey(self._acquisition, self._survey, learn, self._timing)

    def _went_astray(self, newer: Learned, older: Learned) -> bool:
        """Each fit starts from nothing, so one with more frames can still take a wrong turn."""
        target = self._settings.target
        newer_um, older_um = (each.uncertainty_um(target) for each in (newer, older))
        return newer_um > _FAR_WORSE * older_um

    def _wants_more(self, learned: Learned) -> bool:
        """More sweeping sharpens rhythms; it does nothing for motion that has none."""
        uncertain = learned.rhythm_error_um > self._goal_um(learned)
        return learned.patchy or (uncertain and not learned.wander_um)

    def _goal_um(self, learned: Learned) -> float:
        """A stack is read whatever the rhythms foresee, so they need not be as certain."""
        target = self._settings.target
        enough_um = _ENOUGH * target.tolerance_um * isinstance(learned.gauge, TissueGauge)
        lasting_um = learned.lasting_error_um(target) / 2  # beside which they add an eighth
        return max(self._settings.track.goal_um, enough_um, lasting_um)

    def _check_plane(self, learned: Learned) -> None:
        gauge = learned.gauge
        if isinstance(gauge, TissueGauge) and gauge.coverage(self._settings.target) < _MIN_COVERAGE:
            raise AnalysisError(
                "The reference stack does not hold the chosen plane: it passed through the focus "
                "too rarely. Lengthen track.survey_s, or pick another target.plane_um."
            )
