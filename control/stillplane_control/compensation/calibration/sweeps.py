"""Where the focus sweeps, and for how long: as narrowly and briefly as the specimen allows."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from stillplane_control.analysis.learning.tissue.learn import MOST_STACK_FRAMES
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.motion.series import Motion
from stillplane_control.arrays import Floats
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.calibration import scout
from stillplane_control.compensation.calibration.result import Brief, Calibration
from stillplane_control.compensation.calibration.sheet import sweep_sheet
from stillplane_control.compensation.calibration.survey import DITHER_UM, Survey
from stillplane_control.errors import AnalysisError
from stillplane_control.settings import TrackSettings

# Times are those at full frame rates: `Acquisition.stretch` lengthens them for slow frames.
_SCOUT_S = 2.4  # at least one pass, and a few breaths
_AGAIN_S, _LEAST_CYCLES = 2.45, 2.5  # a later hold need not find the delays or the rhythms
_MORE_S = 6.0
_SHEET_S = 5.0  # some forty heartbeats
_WITH_A_STACK = 0.45  # of the time and the range: the sweep need only show the motion
_DITHER_PEAKS, _DITHER_SHARE = 4.0, 0.076  # in its RMS, and that as a share of the reach
_NEARER = 0.6  # of the range, for later sweeps: planes near the target matter most
_FAR = np.array([-2.3, 0.93])  # reaches: a vessel's top must be seen at the height of a breath
_FED_FORWARD = np.array([-0.55, 1.0])  # reaches; chords well below the top tell a pulse from depth


class Sweeps:
    """Each ends in the dark, with the focus at `depth_um`. All go into one `survey`."""

    def __init__(self, acquisition: Acquisition, track: TrackSettings, brief: Brief) -> None:
        self._acquisition, self._track, self._brief = acquisition, track, brief
        self._limits, self._stretch = acquisition.rig.focus.limits, acquisition.stretch
        reach_um = min(brief.reach_um, (self._limits.max_um - self._limits.min_um) / 2)
        dither_um = min(DITHER_UM, _DITHER_SHARE * reach_um)
        self.survey = Survey(acquisition, dither_um=dither_um, senses=track.use_sensor)
        self.goes_far = bool(brief.earlier and brief.earlier.went_far)
        depth_um, share = brief.plane.depth_um, _WITH_A_STACK if brief.plane.stack else 1.0
        self.depth_um = self._limits.middle_um if depth_um is None else depth_um
        half_um = share * (reach_um - _DITHER_PEAKS * dither_um)
        self._range_um: Floats = self.depth_um + np.array([-half_um, half_um])
        self._fed_forward: set[bool] = set()
        self._first_s = max(share * track.survey_s, _SCOUT_S)

    @property
    def are_brief(self) -> bool:
        """Whether they rely on what an earlier hold learned."""
        return self._swept_s < self._first_s - _SCOUT_S

    @property
    def show_a_tube(self) -> bool:
        if self._track.specimen != "auto":
            return self._track.specimen == "vessel" and self._brief.plane.stack is None
        return self._brief.plane.stack is None and scout.is_tube(self.survey.scouted())

    def first(self) -> None:
        with self._lit():
            if earlier := self._brief.earlier:
                self._sweep_again(earlier)
                return
            if self._first_s > 3 * _SCOUT_S or self._brief.plane.depth_um is None:
                self._scout()  # else too little would be left to gauge the drive by
            self._first_s = min(self._first_s, self._most_s)
            self._sweep(self._after_scout_um(), self._first_s - self._swept_s)
        if self.show_a_tube and scout.is_sheet(self.survey.scouted()) and self._has(_SHEET_S):
            with self._lit():
                sweep_sheet(self.survey, self._stretch * _SHEET_S, Physiology.of(self._track))

    def more(self, after_a_failure: bool = False) -> bool:
        """Say whether there was time left for it. A vessel may have failed by outrunning them."""
        more_s = max(_MORE_S, self._first_s - self._swept_s)
        if not self._has(more_s):
            return False
        range_um, widens = self._range_um, after_a_failure and not self.are_brief
        if self._brief.plane.depth_um is not None and not self.show_a_tube:
            range_um = self._nearer_um
        elif self._brief.plane.depth_um is not None and (self.goes_far or widens):
            range_um = self._go_far()
        with self._lit():
            self._sweep(range_um, more_s)
        return True

    def sweep_near(self, rest_um: float, breath: Motion | None) -> bool:
        """Keep near a target that rests at this depth, and rises with any breath that is given.

        Say whether that was new and there was time for it. A breath's top may not be guessed.
        """
        if bool(breath) in self._fed_forward or self.are_brief:
            return False
        duration_s = min(_MORE_S * (2 if breath else 1), self._track.max_survey_s - self._swept_s)
        if duration_s < _MORE_S:
            if breath:
                raise AnalysisError(
                    "The breaths are so deep that a further sweep must follow them, and there is "
                    "no time left for it. Lengthen track.max_survey_s."
                )
            return False
        self._fed_forward.add(bool(breath))
        with self._lit():
            self._sweep_about(rest_um, breath, duration_s)
        return True

    def _sweep_about(self, rest_um: float, breath: Motion | None, duration_s: float) -> None:
        low_um, high_um = rest_um + self._brief.reach_um * _FED_FORWARD
        self.survey.sweep(low_um, high_um, self._stretch * duration_s, breath)

    @property
    def _swept_s(self) -> float:
        return self.survey.swept_s / self._stretch

    def _has(self, duration_s: float) -> bool:
        return self._swept_s + duration_s <= min(self._track.max_survey_s, self._most_s)

    @property
    def _most_s(self) -> float:
        """Light that no stack could be learned from is not spent. A cylinder uses any amount."""
        if self._brief.plane.depth_um is None or (self._swept_s and self.show_a_tube):
            return math.inf
        return MOST_STACK_FRAMES * self._acquisition.scan.period_s / self._stretch

    def _scout(self) -> None:
        """Find the range that is worth the rest of the time."""
        if self._brief.plane.depth_um is None:
            travel_um = np.array([self._limits.min_um, self._limits.max_um])
            self._sweep(travel_um, _SCOUT_S)
            part_um = scout.brightest_part_um(self.survey.scouted(), travel_um)
            if part_um is not travel_um:
                self._sweep(part_um, _SCOUT_S)
                self._first_s += _SCOUT_S
            if self._track.specimen == "auto":
                scout.check_for_tube(self.survey.scouted())
            self._range_um = scout.lit_range_um(self.survey.scouted(), part_um)
            return
        self._sweep(self._range_um, _SCOUT_S)
        if self.show_a_tube and scout.is_outrun(self.survey.scouted()):
            self._go_far()
        else:
            scouted = self.survey.scouted()
            self._range_um = scout.structured_range_um(scouted, self._range_um, self.depth_um)

    @property
    def _nearer_um(self) -> Floats:
        return self.depth_um + _NEARER * (self._range_um - self.depth_um)

    def _after_scout_um(self) -> Floats:
        """Slow frames are few, so after the scout they are spent near the plane."""
        is_slow = self._acquisition.slowness > 1 and self._brief.plane.depth_um is not None
        if is_slow and not (self._swept_s and self.show_a_tube):
            return self._nearer_um
        return self._range_um

    def _go_far(self) -> Floats:
        self.goes_far = True
        self._range_um = np.asarray(self.depth_um + _FAR * self._brief.reach_um)
        return self._range_um

    def _sweep_again(self, earlier: Calibration) -> None:
        """Follow a breath that outruns the reach, so that every frame shows the plane's part."""
        cycles_s = [_LEAST_CYCLES / hz / self._stretch for hz in earlier.main_rhythm_hz]
        duration_s = min(max([_AGAIN_S, *cycles_s]), _MORE_S)
        breath = earlier.breath_ahead(self._acquisition.rig.clock.now_s())
        if self.goes_far and breath:
            self._sweep_about(self.depth_um, breath, duration_s)
        elif self.goes_far:
            self._sweep(self._go_far(), duration_s)
        else:
            self._sweep(self._nearer_um, duration_s)

    def _sweep(self, range_um: Floats, duration_s: float) -> None:
        duration_s = max(self._stretch * duration_s, self.survey.shortest_s)
        self.survey.sweep(range_um[0], range_um[1], duration_s)

    @contextmanager
    def _lit(self) -> Iterator[None]:
        with self._acquisition.imaging():
            yield
        self._acquisition.rig.focus.step_to(self.depth_um)
