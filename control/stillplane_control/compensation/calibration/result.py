"""What a hold learned, which the next one starts from."""

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.model import Fit
from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.analysis.track.motion import DEPTH, Motion
from stillplane_control.analysis.track.rest import resting_um
from stillplane_control.analysis.track.tissue.gauge import TissueGauge
from stillplane_control.compensation.outcome import Timing
from stillplane_control.settings import Target

_IN_STEP_S = 150.0  # a rate that is known to 100 ppm has then slipped by 15 ms


@frozen(eq=False)
class Calibration:
    """What was learned. `target` names, in the model's terms, the plane that rested in focus.

    `went_far` says that the motion needed a sweep beyond the reach, and `took_long` that the
    first sweep was not enough. `probe_s` is what time is left for sharpening the reference.
    """

    fit: Fit
    timing: Timing
    target: Target
    went_far: bool
    took_long: bool
    probe_s: float

    @property
    def model(self) -> TrackModel:
        assert isinstance(self.fit.model, TrackModel)
        return self.fit.model

    @property
    def wall(self) -> TissueGauge | None:
        """Its gauge, if that is of a vessel held against a reference stack."""
        gauge = self.model.gauge
        return gauge if isinstance(gauge, TissueGauge) and gauge.vessel_target else None

    @property
    def main_rhythm_hz(self) -> tuple[float, ...]:
        """None if the motion is irregular. A heart strays too far for its old rate to help."""
        return () if self.model.irregular else self.model.frequencies_hz[:1]

    def with_model(self, model: TrackModel) -> "Calibration":
        return evolve(self, fit=evolve(self.fit, model=model))

    def breath_ahead(self, now_s: float) -> Motion | None:
        """The commands that follow the main rhythm about its rest, while its phase holds."""
        motion, timing = self.model.motion, self.timing
        if not self.main_rhythm_hz or motion.gasps or now_s > motion.epoch_s + _IN_STEP_S:
            return None
        others = np.delete(motion.terms, motion.rhythm_rms_um().argmax(), axis=1)
        breath = evolve(motion.keeping(motion.active & ~others.any(1, keepdims=True)), wander=None)
        lag_s = timing.dead_time_s + 2 * timing.damping / timing.natural_rad_per_s
        rest_um = resting_um(breath.at(breath.watched_s())[:, DEPTH])
        return breath.moved(DEPTH, -rest_um).delayed(-lag_s)
