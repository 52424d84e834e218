"""Learns around where the focus is, for a user who has found a plane and is waiting."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from attrs import evolve

from stillplane_control.analysis.track.binned import BinnedSweep
from stillplane_control.analysis.track.learned import Learned
from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.analysis.track.rest import resting_um
from stillplane_control.analysis.track.tissue.learn import learn_tissue
from stillplane_control.analysis.track.vessel.learn import learn_vessel
from stillplane_control.analysis.track.vessel_as_tissue import as_tissue, height_at
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.calibration.again import on_known_motion, same_wall
from stillplane_control.compensation.calibration.learning import fit_survey
from stillplane_control.compensation.calibration.near_sweeps import NearSweeps
from stillplane_control.compensation.calibration.result import Calibration
from stillplane_control.compensation.calibration.scout import is_tube
from stillplane_control.devices import Trigger
from stillplane_control.errors import AnalysisError
from stillplane_control.settings import ControlSettings, Target

_ATTEMPTS = 3
_FEWEST_GAPS = 3
_EVEN_PULSES = 0.02  # the spread of their gaps, over the mean
_NEAR_AXIS = 0.1  # of a vessel's height: there a chord says nothing of depth


def calibrations_here(
    acquisition: Acquisition,
    settings: ControlSettings,
    depth_um: float,
    earlier: Calibration | None,
) -> Iterator[Calibration]:
    """Sweep within the reach. Each further one that is asked for sweeps longer and further."""
    timing = earlier.timing if earlier else None
    sweeps = NearSweeps(acquisition, settings, depth_um, earlier)
    learner = _Learner(depth_um, evolve(settings.target, plane_um=None, wall_angle_deg=None))
    sweeps.first()
    learner.hints_hz = _pulse_rates_hz(acquisition.rig.trigger)
    if earlier:
        learner.hints_hz, learner.known = learner.hints_hz or earlier.main_rhythm_hz, earlier.model
    if earlier and earlier.wall:
        if same := same_wall(acquisition, sweeps.survey, earlier, depth_um, settings.target):
            yield evolve(same, took_long=False, probe_s=sweeps.probe_s)
        sweeps.more()  # a new wall that is learned from so little can be 2 µm off
    for attempt in range(_ATTEMPTS):
        if attempt:
            sweeps.more()
        try:
            learned, measured = fit_survey(acquisition, sweeps.survey, learner.learn, timing)
        except AnalysisError as error:
            failure = str(error)
            continue
        fit = learned.fit(learner.target, learned.delay_s * settings.track.calibrate_delay)
        yield Calibration(
            fit,
            timing or measured,
            learner.target,
            sweeps.goes_far,
            sweeps.extended,
            sweeps.probe_s,
        )
        failure = "Too few frames matched the model that was learned."
        learner.hints_hz, learner.known = (), None  # they may be what misled it
    raise AnalysisError(
        f"Nothing could be held at {depth_um:.0f} µm. Check the light, and move to a plane with "
        f"more structure around it. {failure}"
    )


def _pulse_rates_hz(trigger: Trigger | None) -> tuple[float, ...]:
    """Of each channel that pulsed as evenly as a ventilator does."""
    events = trigger.events() if trigger else []
    rates_hz = []
    for channel in sorted({event.channel for event in events}):
        gaps_s = np.diff([event.time_s for event in events if event.channel == channel])
        if len(gaps_s) >= _FEWEST_GAPS and gaps_s.std() < _EVEN_PULSES * gaps_s.mean():
            rates_hz.append(float(1 / gaps_s.mean()))
    return tuple(rates_hz)


class _Learner:
    """Takes the specimen for a vessel if it looks like one and can be fitted as one."""

    def __init__(self, depth_um: float, target: Target) -> None:
        self._depth_um, self.target = depth_um, target
        self.hints_hz: tuple[float, ...] = ()
        self.known: TrackModel | None = None

    def learn(self, binned: BinnedSweep, _: tuple[float, ...], delay_s: float | None) -> Learned:
        if is_tube(binned.without_ripple()):
            with suppress(AnalysisError):
                return self._vessel(learn_vessel(binned, self.hints_hz, delay_s), binned)
        learned = learn_tissue(binned, self.hints_hz, delay_s, self._depth_um, at_rest=True)
        return (
            on_known_motion(learned, binned, self.known, self._depth_um) if self.known else learned
        )

    def _vessel(self, learned: Learned, binned: BinnedSweep) -> Learned:
        fraction = height_at(learned, self._depth_um, resting_um)
        self.target = target = evolve(self.target, z_fraction=fraction)
        # The plane is the one that the user saw, however unsure its height in the vessel is.
        learned = evolve(learned, offset_error_um=0.0, height_error_um=0.0)
        if (
            learned.clean
            and target.region == Target().region
            and abs(target.z_fraction) > _NEAR_AXIS
        ):
            return learned
        return as_tissue(learned, binned, target)
