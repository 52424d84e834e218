"""What was learned from a sweep, whatever the specimen."""

import math

import numpy as np
from attrs import frozen

from stillplane_control.analysis.learning.choice import Choice
from stillplane_control.analysis.learning.vessel.ellipse import doubtful_swell_um
from stillplane_control.analysis.model import NO_CLOUD, Fit
from stillplane_control.analysis.motion.series import DEPTH, Motion, rms_um
from stillplane_control.analysis.motion.solver import Evidence, Solution
from stillplane_control.analysis.tissue.model import TissueModel
from stillplane_control.analysis.track_model import TrackModel, chord_lever
from stillplane_control.analysis.vessel.geometry import PITCH, RADIUS
from stillplane_control.analysis.vessel.model import VesselModel
from stillplane_control.arrays import Floats
from stillplane_control.settings import Target

# An error that all frames share must stay within 1.5 tolerances in 98 % of runs: 2.33 sigmas.
_ALL_FRAMES_ALIKE = 2.33 / 1.5
# Fitted through a free breath, part of a pulse passes for depth. Two draws were off by this much.
_OF_PULSE, _OF_BLUR = 0.2, 0.45


@frozen(eq=False)
class Misses:
    """How much deeper than the model each measurement put the specimen, and its weight."""

    times_s: Floats
    deeper_um: Floats
    weights: Floats

    @classmethod
    def of(cls, evidence: Evidence, solution: Solution) -> "Misses":
        by_depth = solution.misfit.by_pose[:, DEPTH]
        deeper_um = solution.misfit.residual_um * by_depth / (by_depth**2 + 1e-9)
        return cls(evidence.times_s, deeper_um, solution.plain_weights(evidence) * by_depth**2)


@frozen(eq=False)
class Learned:
    """A motion on the sweep's own clock, which runs `delay_s` late against the focus.

    `rhythm_error_um` shrinks with more sweeping; `offset_error_um`, set by the specimen's flaws,
    does not. `aperiodic_um` is the RMS of the motion that follows no rhythm. A `needs_data`
    sweep showed the specimen so rarely that more of it would help, whatever the errors say.
    A vessel also has an error of its half height, and is `clean` if it can be read as a cylinder.
    Of a wide one, the `top_only` was in view. `score` is on held-out blocks, and `choices` led to
    it. `rival_um` is the error that is left by a rival which scored alike. One that was learned
    `between_breaths` has few frames near its target, and may have guessed the top of a breath.
    """

    specimen: VesselModel | TissueModel
    motion: Motion
    delay_s: float
    misses: Misses
    score: float
    choices: tuple[Choice, ...] = ()
    rhythm_error_um: float = 0.0
    offset_error_um: float = 0.0
    aperiodic_um: float = 0.0
    cloud: Floats = NO_CLOUD
    needs_data: bool = False
    height_error_um: float = 0.0
    clean: bool = True
    top_only: bool = False
    rival_um: float = 0.0
    between_breaths: bool = False

    def lasting_error_um(self, target: Target) -> float:
        """What no further sweep would lessen."""
        unseen_um = self.height_error_um * target.below_top if target.plane_um is None else 0.0
        return math.hypot(self.offset_error_um, _ALL_FRAMES_ALIKE * unseen_um)

    def uncertainty_um(self, target: Target) -> float:
        """Of the target's own place."""
        # A vessel's rhythms and wander can stand in for each other: only their sum is well known.
        offset_um = self.offset_error_um if self.specimen.is_vessel else 0.0
        rhythms_um = offset_um if self.aperiodic_um else self.rhythm_error_um
        pulse_um = 0.0
        if self.specimen.is_cylinder:
            swell_um = rms_um(self.motion.amplitudes_um[:, RADIUS])
            pulse_um = min(_OF_PULSE * swell_um, _OF_BLUR * self.aperiodic_um)
            pulse_um = math.hypot(pulse_um, chord_lever(target) * doubtful_swell_um(self.motion))
        return math.hypot(rhythms_um, self.lasting_error_um(target), self.rival_um, pulse_um)

    def model(self, target: Target, earlier_s: float = 0.0) -> TrackModel:
        motion = self.motion.delayed(-earlier_s)
        return TrackModel(self.specimen, motion, self.aperiodic_um, self.uncertainty_um(target))

    def fit(self, target: Target, earlier_s: float = 0.0) -> Fit:
        """The result, on a clock that reads this much less than the sweep's."""
        model = self.model(target, earlier_s)
        cloud = self.cloud - np.array([0, 0, 0, earlier_s])
        notes, delay_s = (self._summary(model),), self.delay_s - earlier_s
        return Fit(model, len(self.misses.times_s), cloud, model.uncertainty_um, notes, delay_s)

    def _summary(self, model: TrackModel) -> str:
        kind = "tissue against a reference stack"
        if self.specimen.is_cylinder:
            deforms = self.motion.active[:, [RADIUS, PITCH]].any()
            kind = "a deforming vessel" if deforms else "a rigid vessel"
        elif self.specimen.is_vessel:
            kind = "a vessel that is no clean cylinder, held against a reference stack"
        return f"Learned {kind}, with {model.motion_in_words}."
