"""What the learner is asked, and what it answers, which the next hold starts from."""

from collections.abc import Mapping

import numpy as np
from attrs import Factory, evolve, field, frozen

from stillplane_control.analysis.learning.specimen import Plane
from stillplane_control.analysis.learning.tissue.given import GivenStack
from stillplane_control.analysis.model import Fit
from stillplane_control.analysis.motion.rest import resting_um
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.tissue.model import TissueModel
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.compensation.outcome import Timing
from stillplane_control.compensation.prediction.predictor import Predictor
from stillplane_control.devices import FocusLimits, SensorTrace
from stillplane_control.settings import Target

_IN_STEP_S = 150.0  # a rate that is known to 100 ppm has then slipped by 15 ms
_UNATTENDED_REACH_UM = 79.0


@frozen(eq=False)
class Calibration:
    """What was learned. `target` names, in the model's terms, the plane that was asked for.

    The focus was left at `depth_um`. `went_far` says that the motion needed a sweep beyond the
    reach. One that `is_brief` leaned on an earlier one. `sensed` is what the sweep took from a
    motion sensor.
    """

    fit: Fit
    timing: Timing
    target: Target
    depth_um: float
    went_far: bool = False
    is_brief: bool = False
    sensed: SensorTrace | None = field(default=None, kw_only=True)

    @property
    def model(self) -> TrackModel:
        assert isinstance(self.fit.model, TrackModel)
        return self.fit.model

    @property
    def wall(self) -> TissueModel | None:
        """Its model, if that is of a vessel held against a reference stack."""
        specimen = self.model.specimen
        return specimen if isinstance(specimen, TissueModel) and specimen.vessel_target else None

    @property
    def main_rhythm_hz(self) -> tuple[float, ...]:
        """None if the motion is irregular. A heart strays too far for its old rate to help."""
        return () if self.model.irregular else self.model.frequencies_hz[:1]

    def with_model(self, model: TrackModel) -> "Calibration":
        return evolve(self, fit=evolve(self.fit, model=model))

    def breath_ahead(self, now_s: float) -> Motion | None:
        """While the main rhythm's phase holds."""
        in_step = now_s <= self.model.motion.epoch_s + _IN_STEP_S
        return breath_ahead(self.model, self.timing) if in_step else None


def breath_ahead(model: TrackModel, timing: Timing) -> Motion | None:
    """The commands that follow the main rhythm about its rest, if it can be foreseen."""
    motion = model.motion
    if model.irregular or motion.gasps or not model.frequencies_hz:
        return None
    others = np.delete(motion.terms, motion.rhythm_rms_um().argmax(), axis=1)
    breath = evolve(motion.only(np.count_nonzero(others, axis=1) == 0), aperiodic=None)
    rest_um = resting_um(breath.at(breath.watched_s())[:, DEPTH])
    return breath.moved(DEPTH, -rest_um).delayed(-timing.focus_lag_s)


@frozen(eq=False)
class Brief:
    """What to learn, how far from it the focus may sweep, and what is known already.

    `earlier` is the session's last hold, and `saved` a model from a file. If the job is
    `unattended`, the stage may move, and a plane that is lost is searched for.
    """

    plane: Plane
    reach_um: float
    timing: Timing | None = None
    earlier: Calibration | None = None
    saved: TrackModel | None = None
    unattended: bool = False
    predictors: Mapping[str, Predictor] = Factory(dict)

    @classmethod
    def of_a_run(cls, target: Target, limits: FocusLimits, stack: GivenStack | None) -> "Brief":
        """Its target is a vessel anywhere in the travel, unless a plane or a stack is given."""
        depth_um = limits.middle_um if stack and target.plane_um is None else target.plane_um
        return cls(Plane(target, depth_um, stack=stack), _UNATTENDED_REACH_UM, unattended=True)
